// shmq for C++20. It is inline over the C API, so only that crosses the library's boundary.
//
//   auto jobs = shmq::Queue::open_or_create("jobs", {.capacity = 4096, .max_message = 256});
//   jobs.send("resize cat.png");
//   while (auto job = jobs.receive()) handle(job->text());
#pragma once

#include <shmq/queue.hpp>        // IWYU pragma: export
#include <shmq/typed_queue.hpp>  // IWYU pragma: export
