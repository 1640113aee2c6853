// Helper threads that outlive a product. Starting one, or waking an idle core, can take a millisecond.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

class Crew {
 public:
  using Work = std::function<void(size_t member)>;

  ~Crew() {
    change([&] { ending = true; });
    for (std::thread& helper : helpers) helper.join();
  }

  // Runs `work` here, as member 0, and at each other member that gets to it before that has returned.
  void run(size_t members, const Work& work) {
    try {
      while (helpers.size() + 1 < members) helpers.emplace_back(&Crew::serve, this, helpers.size() + 1);
    } catch (const std::system_error&) {
      // The system has no thread to spare, so fewer do the work.
    }
    change([&] { job = &work, wanted = members, jobs++; });
    work(0);
    change([&] { job = nullptr; });
    waitUntil([&] { return busy == 0; });
  }

 private:
  // Products come in bursts, and a thread that stays awake this long is there for the next.
  static constexpr std::chrono::microseconds ALERT{500};

  std::vector<std::thread> helpers;
  std::mutex mutex;
  std::condition_variable changed;
  const Work* job = nullptr;
  size_t wanted = 0;
  std::atomic<size_t> jobs{0}, busy{0};
  std::atomic<bool> ending{false};

  template <class Change>
  void change(const Change& apply) {
    {
      const std::lock_guard lock(mutex);
      apply();
    }
    changed.notify_all();
  }

  template <class Condition>
  void waitUntil(const Condition& holds) {
    const auto end = std::chrono::steady_clock::now() + ALERT;
    while (!holds() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    std::unique_lock lock(mutex);
    changed.wait(lock, holds);
  }

  void serve(size_t member) {
    for (size_t seen = 0;;) {
      waitUntil([&] { return ending || jobs != seen; });
      std::unique_lock lock(mutex);
      if (ending) return;
      seen = jobs;
      const Work* work = member < wanted ? job : nullptr;
      if (!work) continue;
      busy++;
      lock.unlock();
      (*work)(member);
      change([&] { busy--; });
    }
  }
};
