# A tree of your own. `ldta topics --spec true` prints a fitted model's tree in this form.
model:
  tree:
    markets: [0, 1, 2]
    goods:
      energy: [3, 4]
      farming: [5, 6, 7]
data:
  source: news.csv
