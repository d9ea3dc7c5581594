//! What becomes of each network's place in a plane when the configuration changes.

/// The numbers are positions in the old configuration.
pub enum Seat<T> {
    /// It runs on, with its connections.
    Stay(usize),
    /// A new role takes over its ports.
    NewRole(usize, T),
    New(T),
}

impl<T> Seat<T> {
    /// The old network whose ports this one has.
    pub fn predecessor(&self) -> Option<usize> {
        match self {
            Self::Stay(old) | Self::NewRole(old, _) => Some(*old),
            Self::New(_) => None,
        }
    }

    pub fn split<A, B>(self, split: impl FnOnce(T) -> (A, B)) -> (Seat<A>, Seat<B>) {
        match self {
            Self::Stay(old) => (Seat::Stay(old), Seat::Stay(old)),
            Self::NewRole(old, whole) => {
                let (first, second) = split(whole);
                (Seat::NewRole(old, first), Seat::NewRole(old, second))
            }
            Self::New(whole) => {
                let (first, second) = split(whole);
                (Seat::New(first), Seat::New(second))
            }
        }
    }

    pub fn stays(&self) -> Option<usize> {
        self.predecessor().filter(|_| matches!(self, Self::Stay(_)))
    }
}
