// The threads behind a Pool.
//
// OpenMP would do, but for three things. Its barriers wait for every thread, which made small grids
// forty times slower on a busy machine; here the caller takes over any part that a worker has not
// begun. Its runtime hangs in a forked child. And Apple's compiler lacks it.

#include <pthread.h>
#include <sched.h>

namespace {

struct Workers;

struct alignas(128) Worker {
  Workers* owner;
  int part, open;
};

struct Workers : Pool {
  Worker* workers;
  Task task;
  const void* context;
  int parts, stopping, sleeping, users;
  alignas(128) int pending;
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t wake = PTHREAD_COND_INITIALIZER;
};

int get(const int& value) { return __atomic_load_n(&value, __ATOMIC_SEQ_CST); }
void set(int& value, int to) { __atomic_store_n(&value, to, __ATOMIC_SEQ_CST); }
int add(int& value, int change) { return __atomic_add_fetch(&value, change, __ATOMIC_SEQ_CST); }

// Spin at first, then let others have the core. False after about a millisecond.
bool relax(int& rounds) {
  if (++rounds > 500) sched_yield();
#if defined(__SSE2__)
  __builtin_ia32_pause();
#endif
  return rounds < 3000;
}

void attempt(Workers& all, Worker& worker) {
  if (!get(worker.open) || !__atomic_exchange_n(&worker.open, 0, __ATOMIC_SEQ_CST)) return;
  all.task(all.context, worker.part, all.parts);
  add(all.pending, -1);
}

void rouse(Workers& all) {
  if (!get(all.sleeping)) return;
  pthread_mutex_lock(&all.mutex);
  pthread_cond_broadcast(&all.wake);
  pthread_mutex_unlock(&all.mutex);
}

void leave(Workers* all) {
  if (add(all->users, -1)) return;
  delete[] all->workers;
  delete all;
}

void* work(void* argument) {
  Worker& worker = *static_cast<Worker*>(argument);
  Workers& all = *worker.owner;
  const auto idle = [&] { return !get(worker.open) && !get(all.stopping); };
  while (!get(all.stopping)) {
    attempt(all, worker);
    for (int rounds = 0; idle() && relax(rounds);) continue;
    if (!idle()) continue;
    pthread_mutex_lock(&all.mutex);
    add(all.sleeping, 1);
    if (idle()) pthread_cond_wait(&all.wake, &all.mutex);
    add(all.sleeping, -1);
    pthread_mutex_unlock(&all.mutex);
  }
  leave(&all);
  return nullptr;
}

void run(Pool* pool, int parts, Task task, const void* context) {
  Workers& all = *static_cast<Workers*>(pool);
  all.task = task, all.context = context, all.parts = parts;
  set(all.pending, parts - 1);
  for (int part = 1; part < parts; ++part) set(all.workers[part].open, 1);
  rouse(all);
  task(context, 0, parts);
  for (int part = parts - 1; part > 0; --part) attempt(all, all.workers[part]);
  for (int rounds = 0; get(all.pending);) relax(rounds);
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
  rouse(*all);
  leave(all);
}
