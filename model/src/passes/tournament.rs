//! Spells max pooling with ReLU, by `max(a, b) = b + relu(a - b)`: along the rows, then the columns.

use crate::Shape;
use crate::blueprint::Axis;
use crate::graph::{Formula, Function, Graph, MaxPool, Operator, Origin};
use crate::linear::{LinearMap, Map};

/// Appends nodes that pool the graph's last tensor.
pub(super) fn expand(graph: &mut Graph, MaxPool(windows): &MaxPool, origins: &[Origin]) {
    for (axis, windows) in windows.iter().enumerate() {
        Tournament { graph, axis, origins }.play(windows.clone());
    }
}

struct Tournament<'a> {
    graph: &'a mut Graph,
    /// Zero for the rows and one for the columns.
    axis: usize,
    origins: &'a [Origin],
}

/// For each position along the axis, the position of `tensor` that plays there.
#[derive(Clone)]
struct Side {
    tensor: usize,
    positions: Vec<usize>,
}

impl Tournament<'_> {
    fn play(&mut self, mut windows: Vec<Vec<usize>>) {
        // A lone window is halved in each round, in one tensor. An odd one out meets itself.
        while let [window] = &windows[..]
            && window.len() > 2
        {
            let tensor = self.graph.output();
            let [a, b] = [0, 1].map(|side| Side {
                tensor,
                positions: window.chunks(2).map(|pair| pair[side % pair.len()]).collect(),
            });
            windows = vec![self.larger(a, b).positions];
        }
        // Otherwise each place in the window is a side. Padding repeats a pixel of the window.
        let (tensor, longest) =
            (self.graph.output(), windows.iter().map(Vec::len).max().unwrap_or(1));
        let side = |place: usize| {
            let position = |(index, window): (usize, &Vec<usize>)| {
                let missing = if 2 * index < windows.len() { longest - window.len() } else { 0 };
                window[place.saturating_sub(missing).min(window.len() - 1)]
            };
            Side { tensor, positions: windows.iter().enumerate().map(position).collect() }
        };
        let mut sides: Vec<_> = (0..longest).map(side).collect();
        if longest == 1 {
            self.read(&[(&sides[0], 1.0)]);
        }
        while sides.len() > 1 {
            let winner = |pair: &[Side]| match pair {
                [a, b] => self.larger(a.clone(), b.clone()),
                _ => pair[0].clone(),
            };
            sides = sides.chunks(2).map(winner).collect();
        }
    }

    fn larger(&mut self, a: Side, b: Side) -> Side {
        let difference = if a.tensor == b.tensor {
            self.read(&[(&a, 1.0), (&b, -1.0)])
        } else {
            let parts = [self.read(&[(&a, 1.0)]), self.read(&[(&b, -1.0)])];
            self.graph.push(Operator::Sum, &parts, self.origins)
        };
        let relu = Operator::Activation(Formula::of(Function::Max, &[0.0]));
        let parts = [self.graph.push(relu, &[difference], self.origins), self.read(&[(&b, 1.0)])];
        Side {
            tensor: self.graph.push(Operator::Sum, &parts, self.origins),
            positions: (0..a.positions.len()).collect(),
        }
    }

    /// The weighted sum of sides that lie in one tensor.
    fn read(&mut self, sides: &[(&Side, f64)]) -> usize {
        let Side { tensor, positions } = sides[0].0;
        let mut map = LinearMap::identity(self.graph.shape(*tensor));
        let links = sides.iter().enumerate().flat_map(|(tap, (side, _))| {
            side.positions.iter().enumerate().map(move |(to, &from)| [to, from, tap])
        });
        *[&mut map.rows, &mut map.columns][self.axis] = Axis::new(sides.len(), links);
        let mut sizes = map.input.sizes();
        sizes[self.axis + 1] = positions.len();
        (map.output, map.weights) = (Shape::of(sizes), sides.iter().map(|side| side.1).collect());
        if map == LinearMap::identity(map.input) {
            return *tensor;
        }
        self.graph.push(Map::from(map).into(), &[*tensor], self.origins)
    }
}
