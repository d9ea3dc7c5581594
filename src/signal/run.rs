//! Many small blocks that arrive together. While all are good, one merged plan carries them.

use std::ops::Range;

use super::plan::Plan;
use super::{Block, Direction};

/// Fewer are carried one by one just as fast.
const MIN_BLOCKS: usize = 8;

/// Neighbouring incoming blocks of one network. An empty block ends a run.
#[derive(Debug)]
pub struct Run {
    /// Counted over all networks.
    pub blocks: Range<usize>,
    /// Its source offsets count from the start of the first block.
    pub plan: Plan,
}

/// In the order of their blocks, with empty plans.
pub fn find(networks: &[Vec<Block>]) -> Vec<Run> {
    let takes_part = |block: &Block| block.direction == Direction::Incoming && block.len > 0;
    let groups = networks.iter().flat_map(|it| it.chunk_by(|a, b| takes_part(a) && takes_part(b)));
    let (mut runs, mut first) = (Vec::new(), 0);
    for group in groups {
        if group.len() >= MIN_BLOCKS {
            runs.push(Run { blocks: first..first + group.len(), plan: Plan::default() });
        }
        first += group.len();
    }
    runs
}

/// The position of the run that holds a block.
#[inline]
pub fn holding(runs: &[Run], block: usize) -> Option<usize> {
    let position = runs.partition_point(|run| run.blocks.end <= block);
    runs.get(position).filter(|run| run.blocks.start <= block).map(|_| position)
}
