"""Find the stored entry that answers a request, and decide what order requests must keep.

`chooser` compares a request with the entries, and `matcher` knows which of them may answer now.
`concurrency`, `indexes` and `session_state` loosen or tighten those rules. `order` sorts a recording before
it is saved.
"""
