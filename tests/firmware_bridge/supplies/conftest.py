from tests.supply_rigs import bench_fixture

__all__ = ["bench_fixture"]
