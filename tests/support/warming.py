"""Compiles the kernels in two processes, ahead of the tests."""

from concurrent.futures import ProcessPoolExecutor

from greenshift import planner, repair

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for task in [pool.submit(planner.warm_up), pool.submit(repair.warm_up)]:
            task.result()
