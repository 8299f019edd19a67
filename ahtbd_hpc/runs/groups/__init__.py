"""Groups of ranks that trace different branches of one diagram, and give the diagram of a serial run.

This is speculative execution with commits in order. The first group runs the ordinary tracker and writes the result.
The other groups trace pending branches ahead of it, each on its own copy of what is known, and log every question
that they ask of that copy. When a branch's turn comes, the first group puts the same questions to the true diagram.
It accepts steps as long as the answers agree, and traces the rest of the branch itself.
"""
