"""What a database's tables can be to the installed MLflow. Naming them needs no MLflow."""

from enum import Enum, auto


class Schema(Enum):
    EMPTY = auto()
    CURRENT = auto()
    OLDER = auto()
    NEWER = auto()
    FOREIGN = auto()  # another program's, or an MLflow's without its version or some of its tables
