#include "base/parallel.hpp"

#include <future>
#include <system_error>

namespace atcfast {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};

struct Stopped {};

}  // namespace

void Interrupt::check() {
    if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
    if (!poll_ || std::this_thread::get_id() != owner_ || Clock::now() - last_poll_ < kPollInterval) return;
    poll_(done, total);
    last_poll_ = Clock::now();
}

void Interrupt::run(int threads, const std::function<void()>& work) {
    std::exception_ptr first_error;
    const auto guarded = [&](const std::function<void()>& task) {
        try {
            task();
        } catch (const Stopped&) {
        } catch (...) {
            if (!stopping_.exchange(true)) first_error = std::current_exception();
        }
    };
    std::vector<std::future<void>> others;
    try {
        for (int i = 1; i < threads; ++i) others.push_back(std::async(std::launch::async, guarded, std::cref(work)));
    } catch (const std::system_error&) {  // the threads that did start share all the work
    }
    guarded(work);
    for (auto& other : others)
        while (other.wait_for(kPollInterval) != std::future_status::ready) guarded([&] { check(); });
    if (first_error) std::rethrow_exception(first_error);
}

}  // namespace atcfast
