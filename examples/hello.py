import multiprocessing

import shmq


def work(jobs):
    with jobs.task() as job:  # if this process is killed here, another gets the job
        print(job)


if __name__ == "__main__":
    jobs = shmq.Queue()  # in place of multiprocessing.Queue()
    jobs.put("resize cat.png")
    multiprocessing.Process(target=work, args=(jobs,)).start()
