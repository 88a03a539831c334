"""The values of the fit that were chosen by measurement, each with its reason.

A name in brackets is the rule of ``python -m benchmarks.ablation`` that takes the value out, or another benchmark that
shows it. A rule stays only if it gains more than the noise between seeds. Read these as ``tuning.NAME``, so that the
benchmark can change them.
"""

# The ensemble initialisation

ENSEMBLE_SIZE = 8
"""Merging this many short fits predicts better than one does, and makes the seeds agree. [ensemble]"""
INIT_SAMPLE, INIT_EPOCHS, INIT_STEP = 8192, 4, 0.9
"""A short fit has this many documents and epochs, and this step size. More gain nothing. [benchmarks.restarts]"""
INIT_DOCUMENTS_PER_TOPIC = 4
"""Its minibatches have this many documents for each topic. Smaller ones only take longer. [init minibatch]"""
INIT_SURPLUS, INIT_SURPLUS_UP_TO = 0.5, 50
"""From K random topics, EM often joins two themes for good, so a short fit has this share of topics more. Past the
second number, and on short texts, a surplus leaves each topic too few words. [surplus topics]"""
INIT_VI_ITERATIONS = 5
"""A short fit uses VI, which is the quickest method, and is sound under a fixed prior. [benchmarks.restarts]"""
SHORT_TEXT, INIT_CVB0_ITERATIONS = 16, 2
"""VI learns slowly from documents with fewer distinct words than the first, so they get CVB0. [cvb0 on short texts]"""
INIT_ITERATIONS_OF_ALIKE_DOCUMENTS = 10
"""Cells and images share most of their words, so their topics separate slowly. [alike documents]"""
SEED_DOCUMENTS, SEED_WEIGHT, SEED_NOISE = 3, 0.05, 0.15
"""A random topic is the corpus's word frequencies with noise, and leans towards a few documents. The ensemble could do
without the documents, but full-batch EM on short texts could not. [seed documents]"""

# A single initialisation, as under restarts=1 and with keywords

SINGLE_INIT_SURPLUS = 100
"""It fits twice K topics and merges them, or at most this many more than K. [benchmarks.restarts]"""
SINGLE_INIT_EPOCHS, SINGLE_INIT_NONZEROS, SINGLE_INIT_DOCUMENTS_PER_TOPIC = 2, 250_000, 8
"""It makes this many epochs, over enough documents for both of the other numbers. [benchmarks.restarts]"""

# The priors

PSEUDO_COUNTS = 3
"""Each word has this many pseudo-counts over all the running topics together. [benchmarks.quality]"""
MAX_SMOOTHING_SHARE = 0.2
"""They are at most this share of the real counts. More would blur the topics, and make ξ grow. [smoothing cap]"""
FINAL_SMOOTHING = 1 / 3
"""A whole epoch's counts are less noisy than a minibatch's, and need only this share of them. [final smoothing]"""
MAX_INITIAL_CONCENTRATION = 5.0
"""The initial ξ sums to at most this, as a document has no more topics when K is larger. [initial concentration]"""
HYPERPRIOR_DOCUMENTS = 2.0
"""The shape of a Gamma hyperprior on each ξ, which a few hundred short documents leave free. [hyperprior]"""
MAX_PRIOR_STEP = 0.3
"""A minibatch takes at most this part of a step of Minka's fixed point, as it is a small sample. [benchmarks.trees]"""

# The adaptive schedule

MINIBATCH, MIN_UPDATES, MAX_UPDATES = 1500, 8, 16
"""A minibatch has about this many documents, adjusted to give 8 to 16 updates an epoch. [benchmarks.quality]"""
MIN_MINIBATCH, MAX_MINIBATCH = 16, 8192
"""Its size stays between these, so that a large corpus has more updates. [benchmarks.large]"""
MINIBATCH_PER_TOPIC = 12
"""It has this many documents for each topic, or small topics would be lost in its noise. [minibatch per topic]"""
MAX_STEP, FIRST_STEPS, LAST_STEPS = 0.9, 11.0, 1.6
"""An epoch's step sizes add up to the second at first, and to the third after the decay. [decay]"""
CONSTANT_EPOCHS, MAX_CONSTANT_EPOCHS, CONSTANT_WHILE_GAIN = 2, 20, 5e-4
"""The constant phase lasts while an epoch gains this share of the objective, within bounds. [constant while gaining]"""
DECAY_EPOCHS, STOPPING_WINDOW = 4, 2
"""The decay takes the first number of epochs, and the gain is then averaged over the second. [benchmarks.quality]"""
DOCUMENTS_PER_PHASE = 300_000
"""Either phase ends when it has seen this many documents, but has at least two epochs. [benchmarks.large]"""
SMALL_CORPUS = 2500
"""A corpus with fewer documents would be overfitted, so the next three rules apply to it. [small corpus]"""
CONSTANT_EPOCHS_OF_SMALL_CORPUS, CONSTANT_DOCUMENTS = 8, 8000
"""Its epochs are short, so its constant phase has this many, or sees this many documents. [small: constant epochs]"""
LAST_STEP_OF_SMALL_CORPUS = 0.22
"""Its step size decays only to this, since the remaining noise regularises the topics. [small: last step]"""
AVERAGE_AFTER, AVERAGE_WEIGHT = 4, 0.5
"""After this many epochs its topics are a moving average of the epochs' counts. [small: averaging]"""
ADAPTIVE_INNER_TOL = 1e-2
"""Under noisy topics a rougher posterior does as well, and takes fewer iterations. [inner tolerance]"""

# The sparse E-step

SPARSE_E_STEP_FROM = (32, 24), (128, 12)
"""It is used with over this many topics and distinct words. Among fewer topics, finding the active ones costs what it
saves, and fewer words leave most topics in doubt. [sparse E-step]"""
SPARSE_E_STEP_MIN_WORK = 2**23
"""With fewer nonzeros × topics a fit is quick anyway, and need not compile that kernel. [dense if small]"""

# Keywords

KEYWORD_WEIGHT = 0.1
"""A keyword has this pseudo-count in its theme for each of its uses in the corpus. [benchmarks.keywords]"""
THEME_DOCUMENT_WEIGHT = 0.3
"""So have all the words of the documents with a theme's keywords. Without those, a small theme's topic goes to whatever
no theme covers, such as mail headers. [benchmarks.keywords]"""
THEME_BACKGROUND = 0.1
"""The whole corpus has this share in a theme's initial topic. [benchmarks.keywords]"""

# Themes from descriptions

THEME_SHARPNESS = 30
"""A landmark is shared among the themes by a softmax of this many times their cosines. [benchmarks.themes]"""
THEME_ROUNDS, THEME_KEPT = 6, 0.2
"""The shares are averaged with their neighbours' this often, keeping this part of the first. [benchmarks.themes]"""
THEME_DESCRIPTION_WEIGHT = 0.5
"""A theme moves once to the mean of its landmarks, beside which each of its texts has this weight. Further moves would
make the themes more equal in size, which helps only where they really are. [benchmarks.themes]"""
THEME_MATCHES, THEME_CORE, THEME_REACH = (0.3, 0.85), (0.35, 0.85), (0.3, 0.7)
"""With free topics, a theme moves to the landmarks within a share of its best cosine, and then takes those within
another. Both shares run between their two values as that cosine runs between the first two. [benchmarks.themes]"""
THEME_ANCHOR = 10
"""Its landmarks are pseudo-counts with this weight, or a small theme would take its neighbours. [benchmarks.themes]"""

# Covariates

MAX_COVARIATE_STEP = 0.5
"""A minibatch changes no weight by more than this. [benchmarks.covariates]"""
MAX_CURVATURE_MEMORY, OVER_RELAXATION = 0.6, 3
"""The adaptive schedule has few updates. So each keeps at most this share of the earlier curvature, and multiplies the
change of a node's total, for which Minka's bound is too cautious. [benchmarks.covariates]"""

# Content

CONTENT_ROUNDS = 4
"""The multipliers take this many rounds of proportional fitting in an M-step. [benchmarks.content]"""
CONTENT_THINNING = 0.25
"""For the initialisation, a word is thinned to this quantile of its rates under the values. [benchmarks.content]"""

# A learned tree

TREE_SAMPLE = 8192
"""A tree is grown from the topic counts of this many documents. [benchmarks.trees]"""
TREE_GAP, TREE_EPOCHS = 2, 6
"""The adaptive schedule regrows it after every second epoch, and may end on a new one after six. [benchmarks.trees]"""

# Embeddings. The values for the landmarks themselves are in data/embedding.

NEIGHBOUR_ROUNDS = 2
"""Short texts are averaged with their neighbours this often. More would blur small topics. [benchmarks.embeddings]"""
CLUSTERS_PER_TOPIC, MOST_SURPLUS_CLUSTERS = 3, 150
"""k-means cuts them into more clusters than topics, so that a topic need not be round. [benchmarks.embeddings]"""
POOLED_CLUSTERS = 700
"""Runs are pooled up to this many clusters, since one with few varies with its seed. [benchmarks.embeddings]"""
CLUSTER_WEIGHT = 1.0
"""A cluster's landmarks are pseudo-counts of its topic, with this weight. Otherwise the fit drifts to topics of
more even sizes, and in several languages towards the languages. [benchmarks.embeddings]"""
