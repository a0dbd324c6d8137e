// One scenario at a time, for simulators: what stands behind atcfast.h and Engine.step.
#pragma once

#include "atcfast.h"
#include "sweep/parallel.hpp"
#include "sweep/scenario.hpp"

namespace atcfast {

class Problem;

class Stepper {
public:
    explicit Stepper(Problem& problem);
    Stepper(const Stepper&) = delete;

    // Bad input gives an error code; only the interrupt and a lack of memory throw.
    atcfast_error step(const atcfast_scenario& given, Interrupt& interrupt, atcfast_answer& answer);

    const atcfast_engine engine;

private:
    atcfast_error read(const atcfast_scenario& given, Scenario& scenario) const;

    Problem& problem_;
    Pool<Scenario> scenarios_;
};

}  // namespace atcfast
