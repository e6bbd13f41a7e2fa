# The public names. `__init__.py` reads this list, and so do type checkers.

from . import datasets as datasets
from . import metrics as metrics
from . import plotting as plotting
from ._estimators.barycenter import KRBarycenter as KRBarycenter
from ._estimators.distance import KRDistance as KRDistance
from ._estimators.embedding import KREmbedding as KREmbedding
from ._estimators.kernel import KRKernel as KRKernel
from ._estimators.kmeans import KRKMeans as KRKMeans
from ._estimators.minibatch import KRMiniBatchKMeans as KRMiniBatchKMeans
from ._estimators.nearest_centroid import KRNearestCentroid as KRNearestCentroid
from ._estimators.neighbors import KRNeighborsTransformer as KRNeighborsTransformer
from ._estimators.quantizer import MeasureQuantizer as MeasureQuantizer
from ._estimators.scaler import MassScaler as MassScaler
from ._estimators.unmixing import KRUnmixing as KRUnmixing
from ._functions.barycenters import kr_barycenter as kr_barycenter
from ._functions.barycenters import kr_barycenter_path as kr_barycenter_path
from ._functions.centroids import centroid_set as centroid_set
from ._functions.comparison import GroupComparison as GroupComparison
from ._functions.comparison import compare_groups as compare_groups
from ._functions.distances import kr_distance as kr_distance
from ._functions.distances import kr_plan as kr_plan
from ._functions.distances import pairwise_kr_distances as pairwise_kr_distances
from ._functions.frames import measures_from_frame as measures_from_frame
from ._functions.hellinger import ghk_barycenter as ghk_barycenter
from ._functions.hellinger import hk_barycenter as hk_barycenter
from ._functions.paired import paired_kr_distances as paired_kr_distances
from ._functions.plans import KRPlan as KRPlan
from ._functions.precompile import precompile as precompile
from ._functions.results import BarycenterPath as BarycenterPath
from ._functions.results import BarycenterResult as BarycenterResult
from ._functions.selection import CSelection as CSelection
from ._functions.selection import select_C as select_C
from ._functions.versions import show_versions as show_versions
from ._geometry.coordinates.axes import Axes as Axes
from ._geometry.coordinates.grid import Grid as Grid
from ._geometry.matrix import DistanceMatrix as DistanceMatrix
from ._geometry.tree.support import Tree as Tree
from ._measures.measure import Measure as Measure

__version__: str
