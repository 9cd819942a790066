#include "hees_droop.h"

#include "hees_float.h"

float hees_reference_v(const hees_ramp *ramp, uint32_t age_us)
{
    const float reach_v = ramp->v_per_s * ((float)age_us * 1e-6f);
    return ramp->start_v + hees_clamp(ramp->end_v - ramp->start_v, -reach_v, reach_v);
}

float hees_target_a(const hees_charger *charger, float error_v, float dead_band_v)
{
    if (charger->mode == HEES_OFF) {
        return 0.0f;
    }
    float base_a = charger->current_a;
    if (charger->mode == HEES_STANDBY) {
        base_a = 0.0f;
        error_v -= hees_clamp(error_v, -dead_band_v, dead_band_v);
    }
    const float gain_a_per_v = error_v > 0.0f ? charger->up_a_per_v : charger->down_a_per_v;
    return hees_clamp(base_a + gain_a_per_v * error_v, charger->min_a, charger->max_a);
}
