"""`make bench`: the real `loopwright run` beside its peers. See docs/performance.md."""
