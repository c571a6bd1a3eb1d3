#include "plant_pattern.h"

#include <string.h>

#include "plant_math.h"

double plant_pattern_levels(const plant_pattern *pattern, double now, double latest,
                            double level[3])
{
    for (int leg = 0; leg < 3; leg++) level[leg] = pattern->level[leg];
    for (const plant_edge *edge = pattern->edges; edge < pattern->edges + pattern->count; edge++) {
        if (edge->at <= now)
            level[edge->leg] = edge->level;
        else
            latest = lesser(latest, edge->at);
    }
    return latest;
}

__attribute__((noinline)) void plant_pattern_part(const plant_pattern *whole, int part, int parts,
                                                  plant_pattern *pattern)
{
    double level[3];
    pattern->count = pattern->any_open = 0;
    pattern->gates_off = whole->gates_off;
    for (int leg = 0; leg < 3; leg++) pattern->level[leg] = whole->level[leg];
    for (const plant_edge *edge = whole->edges; edge < whole->edges + whole->count; edge++) {
        const double at = edge->at * parts - part;
        if (at <= 0) pattern->level[edge->leg] = edge->level;
        if (at <= 0 || at >= 1) continue;
        pattern->edges[pattern->count++] = (plant_edge){at, edge->level, edge->rise, edge->leg};
        pattern->any_open |= edge->level == PLANT_OPEN;
    }
    for (int leg = 0; leg < 3; leg++) {
        pattern->any_open |= pattern->level[leg] == PLANT_OPEN;
        pattern->duty[leg] = level[leg] = fabs(pattern->level[leg]);
    }
    for (const plant_edge *edge = pattern->edges; edge < pattern->edges + pattern->count; edge++) {
        if (edge->level == PLANT_OPEN) continue;
        pattern->duty[edge->leg] += (edge->level - level[edge->leg]) * (1 - edge->at);
        level[edge->leg] = edge->level;
    }
}

__attribute__((noinline)) void plant_pattern_cut(plant_pattern *pattern, double from, double to)
{
    plant_edge edges[PLANT_MAX_EDGES];
    const plant_edge *end = edges + pattern->count;
    double after[3];
    plant_pattern_levels(pattern, to, 1, after);
    memcpy(edges, pattern->edges, (size_t)pattern->count * sizeof *edges);

    plant_edge *next = pattern->edges;
    for (int leg = 0; leg < 3; leg++) {
        for (const plant_edge *edge = edges; edge < end; edge++)
            if (edge->leg == leg && edge->at < from) *next++ = *edge;
        if (from > 0)
            *next++ = (plant_edge){from, PLANT_OPEN, 0, leg};
        else
            pattern->level[leg] = PLANT_OPEN;
        if (to < 1) *next++ = (plant_edge){to, after[leg], 0, leg};
        for (const plant_edge *edge = edges; edge < end; edge++)
            if (edge->leg == leg && edge->at > to) *next++ = *edge;
    }
    pattern->count = (int)(next - pattern->edges);
    pattern->any_open = pattern->gates_off = 1;
}

void plant_pattern_moments(const plant_pattern *pattern, double until, const double open[3],
                           plant_moments *moments)
{
    double levels[3];
    for (int leg = 0; leg < 3; leg++) {
        levels[leg] = pattern->level[leg] == PLANT_OPEN ? open[leg] : pattern->level[leg];
        moments->mean[leg] = levels[leg];
        moments->late[leg] = 0;
    }
    for (const plant_edge *edge = pattern->edges; edge < pattern->edges + pattern->count; edge++) {
        if (edge->at >= until) continue;
        const double level = edge->level == PLANT_OPEN ? open[edge->leg] : edge->level;
        const double s = edge->at / until, added = (level - levels[edge->leg]) * (1 - s);
        moments->mean[edge->leg] += added;
        moments->late[edge->leg] += added * s / 2;
        levels[edge->leg] = level;
    }
}

plant_vec plant_pattern_mean(const plant_pattern *pattern, plant_vec e)
{
    const double middle[3] = {0.5, 0.5, 0.5};
    plant_moments moments;
    if (pattern->gates_off) return e;
    plant_pattern_moments(pattern, 1, middle, &moments);
    return vec_scale(pattern->vdc, vec_of_phases(moments.mean));
}
