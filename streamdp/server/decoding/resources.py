"""What the streams of one worker share."""

from dataclasses import dataclass

from streamdp.server.decoding.admission import Admission
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.decoding.scheduler import Scheduler
from streamdp.server.monitoring.table import MetricsTable, Row
from streamdp.server.settings import Settings


@dataclass(frozen=True)
class Resources:
    settings: Settings
    catalogue: Catalogue
    scheduler: Scheduler
    admission: Admission
    table: MetricsTable
    row: Row
    """This worker's row of the table of metrics."""
