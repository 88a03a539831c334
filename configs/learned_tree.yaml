# Learn how topics group, on text that is prepared as in the paper. Lemmas need the extra [text].
model:
  num_topics: 50
  tree: learned
data:
  source: news.csv
  lemmas: en
  bigrams: true
  min_length: 3
