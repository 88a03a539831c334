# From a partly labelled table to a classifier, in one epoch:
#   ldta classify fit --config configs/classifier.yaml --data.source tickets.csv
model:
  topic_model: auto # learns topics from all the rows; or give the checkpoint that `ldta fit` printed
  encoder: embeddings # null needs no download, and reads the words and the topics alone
  head: ridge
data:
  source: tickets.csv
  label_column: label # most rows may be blank; or a list of columns that each have 1 for one label
  embedding_model: auto
  val_fraction: 0.1 # only to see the scores; 0 trains on all the labels
trainer:
  callbacks:
    - class_path: lightning.pytorch.callbacks.ModelCheckpoint
      init_args:
        monitor: val/micro_f1
        mode: max
