// Talking to the server. Aborting a call also cancels its work there.

export async function call(path, body, signal) {
  const options = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(path, { ...options, signal }).catch((error) => {
    throw signal?.aborted ? error : new Error("The server does not answer. Is reachdb serve still running?");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: `${response.status} ${response.statusText}` }));
  throw new Error(refusal.error);
}

/** Each message about a request: its progress, its answer, and then its whole report. */
export async function* view(request, signal) {
  const reader = (await call("page/view", request, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reader.read();
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    for (const message of lines.map((line) => JSON.parse(line))) {
      signal.throwIfAborted();
      if (message.error) throw new Error(message.error);
      yield message;
    }
  }
}
