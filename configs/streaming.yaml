# One online epoch over a stream, with nothing of the corpus cached.
model:
  num_topics: 100
  online: true
data:
  source: fancyzhx/ag_news # or files
  streaming: true
  max_words: 50000
  vocabulary: null # a file with a word a line saves the pass that chooses the words
trainer:
  max_epochs: 1
