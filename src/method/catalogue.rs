//! The built-in methods by name: what each needs, and how it is put together.

use super::acvi::{self, Acvi};
use super::baselines::{Projected, ProximalPoint};
use super::cgm::Cgm;
use super::fixed_point::{self, FixedPoint};
use super::frank_wolfe::FrankWolfe;
use super::hoeg::Hoeg;
use super::lagrangian::AugmentedLagrangian;
use super::selection::{IprEg, IrEg};
use super::wrappers::{Averaged, Lookahead, Weighting};
use super::{Average, Base, Method, MethodConfig, Mirror, Problem};
use crate::constraint::Property;
use crate::game::Regularity;
use crate::settings::{named_enum, within};
use crate::{Error, Result};

named_enum! {
    /// A built-in method.
    pub enum MethodName as "method" {
        /// Projected gradient descent-ascent.
        Gda = "gda",
        /// Projected extragradient.
        Eg = "eg",
        /// Projected optimistic gradient descent-ascent.
        Ogda = "ogda",
        /// Lookahead around any of the three above.
        Lookahead = "lookahead",
        /// Implicit projected steps.
        ProximalPoint = "proximal-point",
        /// Gradient descent-ascent under a mirror map.
        MirrorDescent = "mirror-descent",
        /// Extragradient under a mirror map.
        MirrorProx = "mirror-prox",
        /// Steps towards the linear minimiser.
        FrankWolfe = "frank-wolfe",
        /// ADMM with a log barrier and exact subproblems.
        Acvi = "acvi",
        /// ACVI with the barrier in the `x` step.
        VAcvi = "v-acvi",
        /// ACVI with warm-started inner steps.
        IAcvi = "i-acvi",
        /// ACVI with a projection in place of the barrier.
        PAcvi = "p-acvi",
        /// P-ACVI with warm-started inner steps.
        PiAcvi = "pi-acvi",
        /// The constrained gradient method.
        Cgm = "cgm",
        /// Projected steps with multipliers for estimated constraints.
        AugmentedLagrangian = "augmented-lagrangian",
        /// The best equilibrium under a convex objective.
        IrEgMm = "ir-eg-mm",
        /// The best equilibrium under a strongly convex objective.
        IrEgSm = "ir-eg-sm",
        /// The best or worst equilibrium under a smooth objective.
        IprEg = "ipr-eg",
        /// Higher-order extragradient.
        Hoeg = "hoeg",
    }
}

impl MethodName {
    /// Whether the method goes on to choose among equilibria once it has reached one.
    pub(crate) fn selects(self) -> bool {
        matches!(self, Self::IrEgMm | Self::IrEgSm | Self::IprEg)
    }
}

impl MethodConfig {
    /// The method for this problem. One that cannot serve it is refused, naming those that can.
    pub fn build(&self, problem: &Problem) -> Result<Box<dyn Method>> {
        self.validate()?;
        if let Some(need) = self.unmet_need(problem) {
            let fits = |name: &&MethodName| Self::for_small_games(**name).unmet_need(problem).is_none();
            let names: Vec<&str> = MethodName::ALL.iter().filter(fits).map(|name| name.name()).collect();
            return Err(Error::Input(format!(
                "`{}` needs {need}; the methods that fit are {}",
                self.name,
                names.join(", ")
            )));
        }
        let kind = self.average_on(problem);
        let average = (kind != Average::None).then_some(Weighting { kind, decay: self.average_decay });
        let inner = self.assemble(problem, average)?;
        // The selecting methods average their extrapolated points themselves.
        Ok(match average.filter(|_| !self.name.selects()) {
            Some(weighting) => Box::new(Averaged { inner, weighting }),
            None => inner,
        })
    }

    /// The average that was asked for, or else the method's own.
    pub(crate) fn average_on(&self, problem: &Problem) -> Average {
        let deterministic = problem.game().regularity() != Regularity::Stochastic;
        let averages = deterministic && matches!(self.name, MethodName::Cgm | MethodName::IrEgMm);
        self.average.unwrap_or(if averages { Average::Uniform } else { Average::None })
    }

    /// Operator calls in one update, for the methods that train networks.
    pub(crate) fn calls_an_update(&self) -> u64 {
        match self.name {
            MethodName::Eg | MethodName::IrEgMm | MethodName::Hoeg => 2,
            MethodName::Lookahead | MethodName::IAcvi | MethodName::PiAcvi if self.base == Base::Eg => 2,
            _ => 1,
        }
    }

    fn assemble(&self, problem: &Problem, average: Option<Weighting>) -> Result<Box<dyn Method>> {
        use MethodName as Name;
        let projected = |base: Base| Projected::new(base, Mirror::Euclidean, self, problem);
        let mirrored = |base: Base| {
            let natural = if problem.has(Property::Entropy) { Mirror::Entropy } else { Mirror::Euclidean };
            Projected::new(base, self.mirror.unwrap_or(natural), self, problem)
        };
        let (stepper, sweep) = Base::Gda.parts(self, problem)?;
        Ok(match self.name {
            Name::Gda => Box::new(projected(Base::Gda)?),
            Name::Eg => Box::new(projected(Base::Eg)?),
            Name::Ogda => Box::new(projected(Base::Ogda)?),
            Name::Lookahead => {
                let alpha = self.alpha.unwrap_or(0.5);
                within("method.alpha", alpha, 0.0..=1.0)?;
                Box::new(Lookahead { inner: projected(self.base)?, k: self.k, alpha })
            }
            Name::ProximalPoint => {
                let affine = problem.game().regularity() == Regularity::Affine;
                Box::new(ProximalPoint {
                    rate: self.lr,
                    equation: FixedPoint::new(problem.has(Property::WholeSpace), affine),
                })
            }
            Name::MirrorDescent => Box::new(mirrored(Base::Gda)?),
            Name::MirrorProx => Box::new(mirrored(Base::Eg)?),
            Name::FrankWolfe => Box::new(FrankWolfe { stepper, sweep }),
            Name::Acvi | Name::VAcvi | Name::IAcvi | Name::PAcvi | Name::PiAcvi => Box::new(Acvi::new(self, problem)?),
            Name::Cgm => Box::new(Cgm { stepper, sweep, alpha: self.alpha.unwrap_or(0.5 / self.lr) }),
            Name::AugmentedLagrangian => {
                Box::new(AugmentedLagrangian { stepper, sweep, penalty: self.penalty, dual_rate: self.dual_lr })
            }
            Name::IrEgMm => Box::new(IrEg::convex(self, problem, average)?),
            Name::IrEgSm => Box::new(IrEg::strongly_convex(self, problem)?),
            Name::IprEg => Box::new(IprEg::new(self, problem)?),
            Name::Hoeg => Box::new(Hoeg::new(self, problem)?),
        })
    }

    fn unmet_need(&self, problem: &Problem) -> Option<String> {
        use MethodName as Name;
        let is = |names: &[Name]| names.contains(&self.name);
        let estimated = (0..problem.players()).any(|player| problem.game().estimated_constraints(player) > 0);
        if estimated && !is(&[Name::Cgm, Name::AugmentedLagrangian]) {
            return Some("constraints that it can project onto, and a bound on an average has no projection (ink has one with `on = \"each-sample\"`)".into());
        }
        let mirrors = is(&[Name::MirrorDescent, Name::MirrorProx]);
        let (second_order, competitive) =
            (is(&[Name::Hoeg]) && self.order == 2, is(&[Name::Hoeg]) && self.alpha.is_some());
        let factors = is(&[Name::Acvi, Name::VAcvi, Name::PAcvi, Name::ProximalPoint]) || second_order || competitive;
        if (factors || mirrors || is(&[Name::IrEgSm, Name::IprEg]))
            && problem.game().regularity() == Regularity::Stochastic
        {
            return Some("an operator without noise, which a network trained on batches is not".into());
        }
        if factors && problem.game().start().sizes().iter().sum::<usize>() > fixed_point::LARGEST_DIMENSION {
            return Some(format!(
                "at most {} dimensions, because it factors a dense matrix",
                fixed_point::LARGEST_DIMENSION
            ));
        }
        if competitive && problem.players() < 2 {
            return Some("separate players for the competitive operator, but a constraint joins them".into());
        }
        if is(&[Name::Acvi, Name::VAcvi, Name::IAcvi]) {
            let [_, inequalities] = acvi::split(problem);
            return (!inequalities.iter().all(|set| set.has(Property::Barrier)))
                .then(|| Property::Barrier.description().into());
        }
        let property = match self.name {
            Name::FrankWolfe => Property::LinearMinimiser,
            Name::Cgm => Property::Gradients,
            _ if mirrors && self.mirror == Some(Mirror::Entropy) => Property::Entropy,
            _ if second_order || competitive => Property::WholeSpace,
            _ => return None,
        };
        (!problem.has(property)).then(|| property.description().into())
    }
}
