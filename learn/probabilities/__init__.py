"""Edge probabilities, fitted to a log of who adopted what when. Start with `run.py`.

The words used here:

- A *topic* is an item under one tag, or just an item if the log has no tags. Each is one cascade.
- A link has a *chance* when its source adopts a topic that its target has not adopted yet.
- The chance is a *follow* if the target then adopts the topic, within the window.
- An adoption's *parents* are the links that it follows. An *initiator* is an adopter with none.
- A *row* is a link under one tag. Rows are what gets a probability.
"""
