// The threads behind a Pool.
//
// OpenMP would do, but for three things. Its barriers wait for every thread, which made small grids
// forty times slower on a busy machine; here the caller takes over any part that a worker has not
// begun. Its runtime hangs in a forked child. And Apple's compiler lacks it.

#include <pthread.h>
#include <time.h>

namespace {

constexpr double SPIN_SECONDS = 150e-6;  // longer than the gaps between a step's launches

int get(const int& value) { return __atomic_load_n(&value, __ATOMIC_SEQ_CST); }
void set(int& value, int to) { __atomic_store_n(&value, to, __ATOMIC_SEQ_CST); }
int add(int& value, int change) { return __atomic_add_fetch(&value, change, __ATOMIC_SEQ_CST); }

double now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

// Waiting spins at first, then sleeps. Yielding instead would cost a whole time slice under load.
class alignas(128) Bell {
  int sleepers = 0;
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t rung = PTHREAD_COND_INITIALIZER;

 public:
  template <class Ready> void wait(Ready ready) {
    for (const double start = now(); now() - start < SPIN_SECONDS;) {
      if (ready()) return;
    }
    pthread_mutex_lock(&mutex);
    add(sleepers, 1);
    while (!ready()) pthread_cond_wait(&rung, &mutex);
    add(sleepers, -1);
    pthread_mutex_unlock(&mutex);
  }

  void ring() {
    if (!get(sleepers)) return;
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
    pthread_cond_broadcast(&rung);
  }
};

struct Workers;

struct alignas(128) Worker {
  Workers* owner;
  int part, open;
};

struct Workers : Pool {
  Worker* workers;
  Task task;
  const void* context;
  int parts, stopping, users;
  alignas(128) int pending;
  Bell posted, finished;
};

void attempt(Workers& all, Worker& worker) {
  if (!get(worker.open) || !__atomic_exchange_n(&worker.open, 0, __ATOMIC_SEQ_CST)) return;
  all.task(all.context, worker.part, all.parts);
  if (add(all.pending, -1) == 0) all.finished.ring();
}

void leave(Workers* all) {
  if (add(all->users, -1)) return;
  delete[] all->workers;
  delete all;
}

void* work(void* argument) {
  Worker& worker = *static_cast<Worker*>(argument);
  Workers& all = *worker.owner;
  while (!get(all.stopping)) {
    attempt(all, worker);
    all.posted.wait([&] { return get(worker.open) || get(all.stopping); });
  }
  leave(&all);
  return nullptr;
}

void run(Pool* pool, int parts, Task task, const void* context) {
  Workers& all = *static_cast<Workers*>(pool);
  all.task = task, all.context = context, all.parts = parts;
  set(all.pending, parts - 1);
  for (int part = 1; part < parts; ++part) set(all.workers[part].open, 1);
  all.posted.ring();
  task(context, 0, parts);
  for (int part = parts - 1; part > 0; --part) attempt(all, all.workers[part]);
  all.finished.wait([&] { return !get(all.pending); });
}

}  // namespace

// The pool's `threads` says how many could be started, the caller included.
extern "C" Pool* open_pool(int threads) {
  Workers* all = new Workers();
  all->workers = new Worker[threads]();
  all->run = run;
  for (all->threads = all->users = 1; all->threads < threads; ++all->threads, ++all->users) {
    Worker* worker = &(all->workers[all->threads] = {all, all->threads, 0});
    pthread_t thread;
    if (pthread_create(&thread, nullptr, work, worker)) break;
    pthread_detach(thread);
  }
  return all;
}

extern "C" void close_pool(Pool* pool) {
  Workers* all = static_cast<Workers*>(pool);
  set(all->stopping, 1);
  all->posted.ring();
  leave(all);
}

// Runs a calls.Call. Each record is a kernel, the size of its arguments, and the arguments.
extern "C" void replay(const char* calls) {
  while (const auto kernel = take<void (*)(const char*)>(calls)) {
    const long long size = take<long long>(calls);
    kernel(calls);
    calls += size;
  }
}
