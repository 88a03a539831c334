"""What a user waits for: a whole job from raw Reuters text to 20 printed topics, in a new process."""

import os
import sys
import tempfile

from benchmarks.common import show
from benchmarks.corpora import DATA
from benchmarks.memory import watch

SOURCE = DATA.resolve() / "reuters.parquet"
READ = f"import pandas; texts = pandas.read_parquet({str(SOURCE)!r}).text\n"
TOKENS = "import re; documents = [re.findall('[a-z]{2,}', text.lower()) for text in texts]\n"
STOPS = "from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS as stops\n"
JOBS = {
    "tomotopy, 1000 sweeps": STOPS + TOKENS + "import tomotopy; model = tomotopy.LDAModel(k=20, min_df=5)\n"
    "for words in documents: model.add_doc([word for word in words if word not in stops])\n"
    "model.train(1000, workers=2); print([model.get_topic_words(k) for k in range(20)])",
    "topica Gibbs, 1000 sweeps": STOPS
    + TOKENS
    + "import topica; corpus = topica.Corpus.from_documents(documents, stopwords=list(stops), min_doc_freq=5)\n"
    "model = topica.LDA(20, num_threads=2); model.fit(corpus); print(model.top_words())",
    "gensim, 10 passes": STOPS
    + TOKENS
    + "import gensim; documents = [[word for word in words if word not in stops] for words in documents]\n"
    "words = gensim.corpora.Dictionary(documents); words.filter_extremes()\n"
    "print(gensim.models.LdaModel([words.doc2bow(d) for d in documents], 20, words, passes=10).print_topics())",
    "scikit-learn, 10 passes": "from sklearn import decomposition, feature_extraction\n"
    "counts = feature_extraction.text.CountVectorizer(stop_words='english', min_df=5).fit_transform(texts)\n"
    "print(decomposition.LatentDirichletAllocation(20, n_jobs=2).fit(counts).components_.argsort()[:, -8:])",
}


def main() -> None:
    show("Job", "Seconds", "Peak MiB")
    show("---", "---", "---")
    with tempfile.TemporaryDirectory() as folder:
        ours = ["-m", "ldta_lightning", "fit", "--data.source", SOURCE, "--model.num_topics", 20]
        commands = {"`ldta fit`, cold: compiles and encodes": ours, "`ldta fit`, warm": ours}
        for name, command in (commands | {name: ["-c", READ + script] for name, script in JOBS.items()}).items():
            run = watch([sys.executable, *command], cwd=folder, env=os.environ | {"LDTA_CACHE": folder})
            show(name, f"{run.seconds:.1f}", f"{run.peak_mib:.0f}")


if __name__ == "__main__":
    main()
