#include "plant_topologies.h"

__attribute__((noinline)) const plant_circuit *plant_topologies_find(const plant_circuit *circuit,
                                                                     int number, uint64_t blocked)
{
    plant_topologies *all = circuit->topologies;
    const plant_circuit *found = __atomic_load_n(&all->newest, __ATOMIC_ACQUIRE);
    for (; found; found = __atomic_load_n(&found->older, __ATOMIC_ACQUIRE))
        if (found->number == number && found->blocked == blocked) return found;
    if (all->failed || (blocked && all->paced)) return circuit;
    found = all->build(all->builder, number, blocked);
    all->failed = !found;
    return found ? found : circuit;
}

int plant_topologies_ladder(const plant_circuit *circuit)
{
    plant_topologies *all = circuit->topologies;
    if (circuit->ladder) return 1;
    if (!all->failed) all->add_ladder(all->builder, circuit);
    all->failed |= !circuit->ladder;
    return !all->failed;
}
