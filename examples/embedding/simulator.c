/* A day's simulation in C, which asks for the ATC of each time step. run_simulator.py builds and runs it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "atcfast.h"

/* Loads swing by 2% about the case's, and one branch is out in the second half. */
int simulate(const atcfast_engine *engine, const double *case_load_mw, int64_t branch, int steps, double *atc_mw) {
    double *load_mw = (double *)malloc((size_t)engine->buses * sizeof(double));
    if (!load_mw) return ATCFAST_ERROR_MEMORY;

    atcfast_scenario scenario = {{load_mw, engine->buses}, {NULL, 0}, {&branch, 0}, {NULL, 0}, {NULL, 0}, {NULL, 0}};
    int error = ATCFAST_SUCCESS;
    for (int step = 0; step < steps && !error; ++step) {
        const double scale = 1.0 - 0.02 * cos(6.283185307179586 * step / steps);
        for (int64_t bus = 0; bus < engine->buses; ++bus) load_mw[bus] = scale * case_load_mw[bus];
        scenario.branch_outages.count = 2 * step >= steps;

        atcfast_answer answer;
        error = atcfast_step(engine, &scenario, &answer);
        if (error) fprintf(stderr, "step %d: %s\n", step, atcfast_error_text(error));
        else atc_mw[step] = answer.atc_mw;
    }
    free(load_mw);
    return error;
}
