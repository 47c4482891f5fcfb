//! The size of a launch.

use std::cell::Cell;

use cubecl::prelude::*;

use crate::kernels::Launches;

/// Threads a workgroup, in all kernels but the matrix product. Every WebGPU adapter allows this many.
pub(super) const THREADS: usize = 256;
/// The most workgroups along one side of a grid.
const GRID_SIDE: usize = 65_535;

/// What a launch asks of the device. The grid may hold a few more workgroups, which must stay idle.
pub(super) struct Work {
    pub groups: usize,
    pub threads_a_group: usize,
    /// The most loop turns of one thread.
    pub loops: usize,
    /// How many numbers its buffers hold.
    pub numbers: usize,
}

impl Work {
    /// One thread for each of `len` places in so many buffers.
    pub(super) fn element_wise(len: usize, buffers: usize) -> Self {
        Self { groups: len.div_ceil(THREADS), threads_a_group: THREADS, loops: 0, numbers: len * buffers }
    }

    /// Counts the launch, and gives its grid and its workgroup.
    pub(super) fn start(self, client: &Client) -> (CubeCount, CubeDim) {
        make_room(client);
        Launches::note((self.groups * self.threads_a_group) as u64, self.loops as u64, self.numbers as u64);
        let rows = self.groups.div_ceil(GRID_SIDE).max(1);
        let grid = CubeCount::Static(self.groups.div_ceil(rows) as u32, rows as u32, 1);
        (grid, CubeDim::new_1d(self.threads_a_group as u32))
    }
}

/// CubeCL queues 32 tasks for the device's thread, and a caller that finds the queue full spins. On a single
/// core that wastes a whole time slice, so there the caller sleeps until the queue is empty before it can fill.
pub(super) fn make_room(client: &Client) {
    // The rest is left for Burn's own tasks.
    const OUR_SHARE: u32 = 26;
    thread_local! {
        static QUEUED: Cell<u32> = const { Cell::new(0) };
    }
    QUEUED.set((QUEUED.get() + 1) % OUR_SHARE);
    if QUEUED.get() == 0 && rayon::current_num_threads() == 1 {
        // A lost device shows at the next read.
        let _ = client.exclusive(|| ());
    }
}

/// This thread's number among all of the launch.
#[cube]
pub(super) fn place() -> usize {
    CUBE_POS * THREADS + UNIT_POS as usize
}
