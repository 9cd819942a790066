/* The law by which a charger turns its setpoint and the bus voltage into a current. */
#ifndef HEES_DROOP_H
#define HEES_DROOP_H

#include "hees_types.h"

#ifdef __cplusplus
extern "C" {
#endif

/* `age_us` counts from the sample that the setpoints answer. */
float hees_reference_v(const hees_ramp *ramp, uint32_t age_us);

/* `error_v` is the reference less the bus voltage. For a charger that passed decoding, the result
 * is between its min and max whatever `error_v` is. */
float hees_target_a(const hees_charger *charger, float error_v, float dead_band_v);

#ifdef __cplusplus
}
#endif
#endif
