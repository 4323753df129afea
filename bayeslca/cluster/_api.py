"""Gathers the public names."""

from bayeslca.cluster._alternate import alternate_kmeans as alternate_kmeans
from bayeslca.cluster._baselines import hierarchical as hierarchical
from bayeslca.cluster._baselines import kmedoids as kmedoids
from bayeslca.cluster._baselines import spectral as spectral
from bayeslca.cluster._cross_validation import cross_validate as cross_validate
from bayeslca.cluster._distances import distances as distances
from bayeslca.cluster._em import em as em
from bayeslca.cluster._kmeans import kmeans as kmeans
from bayeslca.cluster._kmodes import kmodes as kmodes
from bayeslca.cluster._kmodes import kmodes_scree as kmodes_scree
from bayeslca.cluster._screening import screen as screen
from bayeslca.cluster._sparse import sparse_kmeans as sparse_kmeans
from bayeslca.cluster._stability import stability as stability
