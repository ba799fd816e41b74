//! Orders rows so that each is deleted before the rows that it points at.
//!
//! Undo goes through the journal backwards, so this is also what lets it insert each row after
//! those. A circle is opened by emptying one of its keys first, which undo fills in last.

use super::family::Tie;

pub struct Layers {
    /// For each row. The deepest go first.
    pub depths: Vec<usize>,
    /// The positions of the ties whose key is emptied.
    pub cut: Vec<usize>,
}

/// Rows on a circle with no tie that `can_cut`, and those below it, share the deepest layer.
pub fn layers(rows: usize, ties: &[Tie], can_cut: impl Fn(&Tie) -> bool) -> Layers {
    let (mut up, mut down) = (vec![Vec::new(); rows], vec![Vec::new(); rows]);
    for (at, tie) in ties.iter().enumerate().filter(|(_, t)| t.above != t.below) {
        up[tie.below].push(at);
        down[tie.above].push(tie.below);
    }
    let mut waiting = Vec::from_iter(up.iter().map(Vec::len));
    let mut ready = Vec::from_iter((0..rows).filter(|&row| waiting[row] == 0));
    let (mut depths, mut placed, mut cut) = (vec![0; rows], vec![false; rows], Vec::new());
    let mut candidates = 0..rows;
    loop {
        while let Some(row) = ready.pop() {
            placed[row] = true;
            for &below in down[row].iter().filter(|&&below| !placed[below]) {
                depths[below] = depths[below].max(depths[row] + 1);
                waiting[below] -= 1;
                ready.extend((waiting[below] == 0).then_some(below));
            }
        }
        let open = |row: usize| {
            up[row]
                .iter()
                .copied()
                .filter(|&at| !placed[ties[at].above])
        };
        let can_open = |&row: &usize| !placed[row] && open(row).all(|at| can_cut(&ties[at]));
        let Some(row) = candidates.find(can_open) else {
            break;
        };
        cut.extend(open(row));
        ready.push(row);
    }
    let deepest = depths.iter().max().map_or(0, |depth| depth + 1);
    for row in (0..rows).filter(|&row| !placed[row]) {
        depths[row] = deepest;
    }
    Layers { depths, cut }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tie_that_is_not_cut_leads_upwards() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..500 {
            let rows = random.usize(1..12);
            let tie = |_| Tie {
                above: random.usize(..rows),
                below: random.usize(..rows),
                link: 0,
            };
            let ties = Vec::from_iter((0..rows * 3 / 2).map(tie));
            let Layers { depths, cut } = layers(rows, &ties, |_| true);
            for (at, tie) in ties.iter().enumerate() {
                let ordered = tie.above == tie.below || depths[tie.above] < depths[tie.below];
                assert!(ordered || cut.contains(&at), "{ties:?}");
            }
        }
    }

    #[test]
    fn a_circle_is_opened_where_it_can_be() {
        let tie = |(above, below, link)| Tie { above, below, link };
        let ties = [(0, 1, 1), (1, 0, 0), (1, 2, 0)].map(tie);
        let opened = layers(3, &ties, |tie| tie.link == 1);
        assert_eq!((opened.depths, opened.cut), (vec![1, 0, 1], vec![0]));
        let closed = layers(3, &ties, |_| false);
        assert_eq!((closed.depths, closed.cut), (vec![1, 1, 1], vec![]));
    }
}
