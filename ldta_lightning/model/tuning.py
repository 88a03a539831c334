"""The values of the fit that were chosen by measurement, each with its reason.

A name in brackets is the rule of ``python -m benchmarks.ablation`` that takes the value out, or another benchmark that
shows it. A rule stays only if it gains more than the noise between seeds. Read these as ``tuning.NAME``, so that the
benchmark can change them.
"""


# The ensemble initialisation

# Merging this many short fits predicts better than one does, and makes the seeds agree. [ensemble]
ENSEMBLE_SIZE = 8

# More documents or epochs in a short fit gain nothing. [benchmarks.restarts]
INIT_SAMPLE = 8192
INIT_EPOCHS = 4
INIT_STEP = 0.9

# A sample with this many nonzeros, and this many updates in an epoch, needs only two epochs. [init epochs]
INIT_EPOCHS_OF_LARGE_SAMPLE = 2
LARGE_SAMPLE_NONZEROS = 150_000
LARGE_SAMPLE_UPDATES = 8

# Short texts have fewer distinct words than this. They get fewer updates in an epoch, as their minibatches have few
# words. [init updates]
SHORT_TEXT = 16
INIT_UPDATES_OF_SHORT_TEXTS = 8

# Its minibatches have this many documents for each topic. Smaller ones only take longer. [init minibatch]
INIT_DOCUMENTS_PER_TOPIC = 4

# A short fit uses VI, which is the quickest method, and is sound under a fixed prior. Plain iterations are slow to
# tell topics apart, above all in short texts and in cells. So a document makes two, and between them its topic counts
# are raised to this power. [sharpening]
INIT_SHARPNESS = 6

# A random topic is the corpus's word frequencies with noise, and leans towards a few documents. The ensemble could do
# without the documents, but full-batch EM on short texts could not. [seed documents]
SEED_DOCUMENTS = 3
SEED_WEIGHT = 0.05
SEED_NOISE = 0.15


# A single initialisation, as under restarts=1 and with keywords

# It fits twice K topics and merges them, or at most this many more than K. [benchmarks.restarts]
SINGLE_INIT_SURPLUS = 100

# Its sample is large enough for both the nonzeros and the documents per topic. [benchmarks.restarts]
SINGLE_INIT_EPOCHS = 2
SINGLE_INIT_NONZEROS = 250_000
SINGLE_INIT_DOCUMENTS_PER_TOPIC = 8


# The priors

# Each word has this many pseudo-counts over all the running topics together. [benchmarks.quality]
PSEUDO_COUNTS = 3

# They are at most this share of the real counts. More would blur the topics, and make ξ grow. [smoothing cap]
MAX_SMOOTHING_SHARE = 0.2

# A whole epoch's counts are less noisy than a minibatch's, and need only this share of them. [final smoothing]
FINAL_SMOOTHING = 1 / 3

# The initial ξ sums to at most this, as a document has no more topics when K is larger. [initial concentration]
MAX_INITIAL_CONCENTRATION = 5.0

# The shape of a Gamma hyperprior on each ξ, which a few hundred short documents leave free. [hyperprior]
HYPERPRIOR_DOCUMENTS = 2.0

# A minibatch takes at most this part of a step of Minka's fixed point, as it is a small sample. [benchmarks.trees]
MAX_PRIOR_STEP = 0.3


# The adaptive schedule

# A minibatch's size is adjusted to give 8 to 16 updates an epoch. [benchmarks.quality]
MINIBATCH = 2500
MIN_UPDATES = 8
MAX_UPDATES = 16

# Its size stays between these, so that a large corpus has more updates. [benchmarks.large]
MIN_MINIBATCH = 16
MAX_MINIBATCH = 8192

# It has this many documents for each topic, or small topics would be lost in its noise. [minibatch per topic]
MINIBATCH_PER_TOPIC = 12

# An epoch's step sizes add up to FIRST_STEPS at first, and to LAST_STEPS after the decay. [decay]
MAX_STEP = 0.9
FIRST_STEPS = 11.0
LAST_STEPS = 1.6

# The constant phase lasts while an epoch gains this share of the objective, within bounds. [constant while gaining]
CONSTANT_EPOCHS = 2
MAX_CONSTANT_EPOCHS = 20
CONSTANT_WHILE_GAIN = 1.5e-3

# After the decay, the gain is averaged over a window of epochs. [benchmarks.quality]
DECAY_EPOCHS = 4
STOPPING_WINDOW = 2

# Either phase ends when it has seen this many documents, but has at least two epochs. [benchmarks.large]
DOCUMENTS_PER_PHASE = 300_000

# A corpus with fewer documents would be overfitted, so the rules below apply to it. [small corpus]
SMALL_CORPUS = 2500

# Its epochs are short, so its constant phase has this many, or sees this many documents. [small: constant epochs]
CONSTANT_EPOCHS_OF_SMALL_CORPUS = 8
CONSTANT_DOCUMENTS = 4000

# Its step size decays only to this, since the remaining noise regularises the topics. [small: last step]
LAST_STEP_OF_SMALL_CORPUS = 0.22

# Under this many documents it has MAX_UPDATES in an epoch, whose noise keeps more of its topics distinct. With more,
# MIN_UPDATES do as well in less time, and the last step and the prior's are longer in proportion. [small: more updates]
TINY_CORPUS = 1500

# A tiny corpus's epochs cost little, so its constant phase goes on for smaller gains.
CONSTANT_WHILE_GAIN_OF_TINY_CORPUS = 5e-4

# After this many epochs its topics are a moving average of the epochs' counts. [small: averaging]
AVERAGE_AFTER = 4
AVERAGE_WEIGHT = 0.5

# Under noisy topics a rougher posterior does as well, and takes fewer iterations. [inner tolerance]
ADAPTIVE_INNER_TOL = 1e-2


# The sparse E-step

# It is used with over this many topics and distinct words. Among fewer topics, finding the active ones costs what it
# saves, and fewer words leave most topics in doubt. [sparse E-step]
SPARSE_E_STEP_FROM = (32, 24), (128, 12)

# With fewer nonzeros × topics a fit is quick anyway, and need not compile that kernel. [dense if small]
SPARSE_E_STEP_MIN_WORK = 2**23


# Keywords

# A keyword has this pseudo-count in its theme for each of its uses in the corpus. [benchmarks.keywords]
KEYWORD_WEIGHT = 0.1

# So have all the words of the documents with a theme's keywords. Without those, a small theme's topic goes to whatever
# no theme covers, such as mail headers. [benchmarks.keywords]
THEME_DOCUMENT_WEIGHT = 0.3

# The whole corpus has this share in a theme's initial topic. [benchmarks.keywords]
THEME_BACKGROUND = 0.1


# Themes from descriptions

# A landmark is shared among the themes by a softmax of this many times their cosines. [benchmarks.themes]
THEME_SHARPNESS = 30

# In each round, shares = THEME_KEPT·initial + (1 − THEME_KEPT)·neighbours' mean. [benchmarks.themes]
THEME_ROUNDS = 6
THEME_KEPT = 0.2

# A theme moves once to the mean of its landmarks, beside which each of its texts has this weight. Further moves would
# make the themes more equal in size, which helps only where they really are. [benchmarks.themes]
THEME_DESCRIPTION_WEIGHT = 0.5

# With free topics, a theme moves to the landmarks within THEME_CORE of its best cosine, and then takes those within
# THEME_REACH. Both are interpolated linearly as that cosine runs over THEME_MATCHES. [benchmarks.themes]
THEME_MATCHES = (0.3, 0.85)
THEME_CORE = (0.35, 0.85)
THEME_REACH = (0.3, 0.7)

# Its landmarks are pseudo-counts with this weight, or a small theme would take its neighbours. [benchmarks.themes]
THEME_ANCHOR = 10


# Covariates

# A minibatch changes no weight by more than this. [benchmarks.covariates]
MAX_COVARIATE_STEP = 0.5

# The adaptive schedule has few updates. So each forgets much of the earlier curvature, and over-relaxes the change of a
# node's total, for which Minka's bound is too cautious. [benchmarks.covariates]
MAX_CURVATURE_MEMORY = 0.6
OVER_RELAXATION = 3


# Content

# The multipliers take this many rounds of proportional fitting in an M-step. [benchmarks.content]
CONTENT_ROUNDS = 4

# For the initialisation, a word is thinned to this quantile of its rates under the values. [benchmarks.content]
CONTENT_THINNING = 0.25


# A learned tree

# A tree is grown from the topic counts of this many documents. [benchmarks.trees]
TREE_SAMPLE = 8192

# The adaptive schedule regrows it after every second epoch, and may end on a new one after six. [benchmarks.trees]
TREE_GAP = 2
TREE_EPOCHS = 6


# Embeddings. The values for the landmarks themselves are in data/embedding.

# Short texts are averaged with their neighbours this often. More would blur small topics. [benchmarks.embeddings]
NEIGHBOUR_ROUNDS = 2

# k-means cuts them into more clusters than topics, so that a topic need not be round. [benchmarks.embeddings]
CLUSTERS_PER_TOPIC = 3
MOST_SURPLUS_CLUSTERS = 150

# Runs are pooled up to this many clusters, since one with few varies with its seed. [benchmarks.embeddings]
POOLED_CLUSTERS = 700

# A cluster's landmarks are pseudo-counts of its topic, with this weight. Otherwise the fit drifts to topics of more
# even sizes, and in several languages towards the languages. [benchmarks.embeddings]
CLUSTER_WEIGHT = 1.0
