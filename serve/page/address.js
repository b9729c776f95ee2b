// The page's whole state, as the fragment of its URL: #query=seeds&k=5&tags=jazz&tags=folk.
// The request that is kept for comparison is there too, with "kept." before each name.

const KEPT = "kept.";

export function write({ request, kept }) {
  const spelt = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
  const pairs = (options, prefix) =>
    Object.entries(options ?? {}).flatMap(([name, value]) => [value].flat().map((each) => [prefix + name, spelt(each)]));
  return `#${new URLSearchParams([...pairs(request, ""), ...pairs(kept, KEPT)])}`;
}

/** A request is null if the fragment names none of the `queries`. */
export function read(fragment, queries) {
  const given = new URLSearchParams(fragment.slice(1));
  const request = (prefix) => {
    const query = queries.find(({ name }) => name === given.get(`${prefix}query`));
    if (!query) return null;
    const fields = query.fields.filter(({ name }) => given.has(prefix + name));
    const options = fields.map((field) => [field.name, parse(field, given.getAll(prefix + field.name))]);
    return { query: query.name, ...Object.fromEntries(options) };
  };
  return { request: request(""), kept: request(KEPT) };
}

function parse({ control }, texts) {
  if (control === "list" || control === "pairs") return texts;
  if (control === "flag") return texts[0] === "true";
  try {
    return control === "answer" ? JSON.parse(texts[0]) : texts[0];
  } catch {
    return texts[0]; // for the server to refuse by name
  }
}
