"""What the streams of one worker share."""

from dataclasses import dataclass

from streamdp.server.decoding.admission import Admission
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.decoding.scheduler import Scheduler
from streamdp.server.monitoring.shared_metrics import Row, SharedMetrics
from streamdp.server.settings import Settings


@dataclass(frozen=True)
class Resources:
    settings: Settings
    catalogue: Catalogue
    scheduler: Scheduler
    admission: Admission
    shared_metrics: SharedMetrics
    row: Row
    """This worker's row of the shared metrics."""
