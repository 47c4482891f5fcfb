//! Finding the networks in a file of starting weights, however they were wrapped and named.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use itertools::Itertools;

use super::networks::Subject;
use super::sections::{Model, PixelRange};
use super::{Config, RunFolder, inheritance};
use crate::checkpoint::Checkpoint;
use crate::data::natural_order;
use crate::files::tensors::{self, Named};
use crate::files::wrapped;
use crate::game::{Layout, Parameter};
use crate::gan::{PLAYERS, WIDEST};
use crate::nn::Network;
use crate::{Context, Error, Progress, Result, invalid, listed, quoted, require, require_file};

/// Training uses the statistics of each batch, so these are of no use.
const BUFFERS: [&str; 3] = ["running_mean", "running_var", "num_batches_tracked"];
/// What people call each network, in the order of the players.
const NICKNAMES: [&[&str]; 2] = [&["d", "netd", "disc", "discriminator", "critic"], &["g", "netg", "gen", "generator"]];
/// What they call the shortcut of a residual block.
const SHORTCUTS: [&str; 4] = ["shortcut", "skip", "bypass", "downsample"];

/// The tensors under one prefix that make up a network.
struct Match {
    prefix: String,
    /// The stored name of each of the layout's parameters.
    names: BTreeMap<String, String>,
}

/// The networks to look for, and what they were made from.
struct Search<'a> {
    config: &'a Config,
    subject: &'a Subject,
    networks: &'a [Network; 2],
}

/// The checked config, with the newest checkpoint in place of each run in `model.init`, since that run may go on.
/// Unless it gives a pixel range, it takes that run's.
pub(crate) fn pinned(config: &Config) -> Result<Config> {
    let mut config = config.checked()?;
    for path in &mut config.model.init {
        let bytes = match () {
            () if config.held.contains_key(path) => continue,
            () if path.is_dir() => {
                let none = || Error::file(path, "it has no checkpoint; give a run that has one");
                let newest = RunFolder::existing(path)?.newest_checkpoint(None, &())?.ok_or_else(none)?;
                *path = newest.path;
                newest.bytes
            }
            () if Checkpoint::is_one(path) => Checkpoint::read_bytes(path)?,
            () => continue,
        };
        // A choice that was made in Rust after loading stands.
        if config.unset.range && config.data.range == PixelRange::Matched {
            config.data.range = inheritance::earlier_run(path, &bytes)?.2.data.range;
        }
        config.held.insert(path.clone(), bytes.into());
    }
    Ok(config)
}

/// The weights of each player whose network one of the files of `model.init` holds.
pub(super) fn load(
    config: &Config,
    subject: &Subject,
    networks: &[Network; 2],
    progress: &dyn Progress,
) -> Result<[Option<Vec<f32>>; 2]> {
    let model = &config.model;
    let search = Search { config, subject, networks };
    let mut weights = [None, None];
    let mut notices = Vec::new();
    for (position, path) in model.init.iter().enumerate() {
        let (origins, rest) = search.take_from_file(path, &mut weights, progress)?;
        let missing = weights.iter().position(Option::is_none).filter(|_| position + 1 == model.init.len());
        let seeded =
            missing.map_or_else(String::new, |player| format!("; the {} starts from the seed", PLAYERS[player]));
        notices.push(format!("{}: loaded {}{seeded}", path.display(), origins.join(" and ")));
        notices.extend(rest.map(|rest| format!("warning: {}: passed over {rest}", path.display())));
    }
    notices.iter().for_each(|notice| progress.notice(notice));
    Ok(weights)
}

impl Search<'_> {
    /// Fills in the networks that a file holds. Returns where they lay, and whatever else is in it.
    fn take_from_file(
        &self,
        path: &Path,
        weights: &mut [Option<Vec<f32>>; 2],
        progress: &dyn Progress,
    ) -> Result<(Vec<String>, Option<String>)> {
        let mut stored = match self.config.held.contains_key(path) || Checkpoint::is_one(path) {
            true => inheritance::weights(path, self.config, self.subject, progress)?,
            false => tensors::read(path)?,
        };
        for wrapper in wrapped::unwrap(&mut stored) {
            let path = path.display();
            progress
                .notice(&format!("{path}: `{wrapper}` is worked into the weights, and training does not keep it up"));
        }
        let mut origins = Vec::new();
        stored.retain(|name, _| !BUFFERS.contains(&leaf(name)));
        for (player, network) in PLAYERS.iter().enumerate() {
            let taken = self.take_network(&mut stored, player).in_file(path)?;
            let Some((found, prefix)) = taken else { continue };
            let is_first = weights[player].replace(found).is_none();
            require_file!(path, is_first, "an earlier file of `model.init` has the {network} too; give it once");
            origins.push(format!("the {network} (`{prefix}*`)"));
        }
        let rest = (!stored.is_empty()).then(|| tensors::contents(&stored));
        if origins.is_empty() {
            let held = rest.as_deref().unwrap_or("no weights");
            let advice = "`acvi train` <dry_run> lists the shapes that are needed";
            return Err(Error::file(path, format!("it holds neither of the two networks, but {held}; {advice}")));
        }
        Ok((origins, rest))
    }

    /// Removes a player's network from `stored`, and returns its weights and its prefix.
    fn take_network(&self, stored: &mut Named<f64>, player: usize) -> Result<Option<(Vec<f32>, String)>> {
        let layout = &self.networks[player].layout;
        let Some(found) = choose(find_all(stored, layout), player)? else {
            return self.check_absent(stored, player).map(|()| None);
        };
        let mut own: Named<f64> =
            found.names.iter().filter_map(|(name, at)| Some((name.clone(), stored.remove(at)?))).collect();
        // Without the other network, whose tensors may share the prefix.
        let of_other = find_all(stored, &self.networks[1 - player].layout);
        let is_of_other = |name: &String| of_other.iter().any(|other| other.names.values().any(|at| at == name));
        let is_stray = |name: &&String| is_of_layer(name) && !is_of_other(name) && lies_in(name, &found.prefix, player);
        let strays: Vec<&String> = stored.keys().filter(is_stray).collect();
        require!(
            strays.is_empty(),
            "the {} has no place for {}, and would compute something else without; remove that from the file to start from the rest",
            PLAYERS[player],
            quoted(strays)
        );
        Ok(Some((tensors::gather(&mut own, layout)?, found.prefix)))
    }

    /// Fails if the file does hold this player's network, but in a form that does not fit.
    fn check_absent(&self, stored: &Named<f64>, player: usize) -> Result<()> {
        let network = PLAYERS[player];
        let layout = &self.networks[player].layout;
        for width in 1..=WIDEST {
            let Ok(other) = Model { width, ..self.config.model.clone() }.network(player, self.subject) else { break };
            if let Some(found) = find_all(stored, &other.layout).pop() {
                let first = &found.names[&layout.parameters()[0].name];
                let own = self.config.model.width;
                return Err(invalid!(
                    "`{first}` is of a {network} of width {width}, but `model.width` is {own}; set it to {width}"
                ));
            }
        }
        let mut claimed = stored.keys().filter(|name| is_of_layer(name)).filter_map(|name| owner(name, player));
        match claimed.next().and_then(|prefix| Some((prefix, match_under(stored, prefix, layout).err()?))) {
            Some((prefix, Parameter { name, shape, .. })) => Err(invalid!(
                "`{prefix}*` is not the config's {network}: no single tensor has the shape {shape:?} of `{name}`; correct it, or remove it from the file"
            )),
            None => Ok(()),
        }
    }
}

/// Whether a name is under the prefix of a network, or beside it in the module that is called so:
/// `g.embedding.weight` belongs to the generator in `g.main`.
fn lies_in(name: &str, prefix: &str, player: usize) -> bool {
    name.starts_with(owner(prefix, player).unwrap_or(prefix))
}

/// The start of a name, up to the part that calls it this player's.
fn owner(name: &str, player: usize) -> Option<&str> {
    prefixes(name).find(|prefix| {
        let part = leaf(prefix.trim_end_matches('.')).to_lowercase().replace('_', "");
        NICKNAMES[player].contains(&part.trim_end_matches("statedict"))
    })
}

/// Each whole network in the file, under the longest prefix that holds it.
fn find_all(stored: &Named<f64>, layout: &Layout) -> Vec<Match> {
    let anchors = stored.iter().filter(|(name, tensor)| fits(&layout.parameters()[0], name, &tensor.shape));
    let candidates: BTreeSet<&str> = anchors.flat_map(|(name, _)| prefixes(name)).collect();
    let mut found: Vec<Match> = Vec::new();
    for prefix in candidates.into_iter().rev() {
        if !found.iter().any(|inner| inner.prefix.starts_with(prefix)) {
            found.extend(match_under(stored, prefix, layout).ok());
        }
    }
    found
}

/// Shapes tell a network's weights apart. Those of one shape go by the numbers in their names, and
/// a block's shortcut comes last. Fails with the first parameter that has no single tensor.
fn match_under<'a>(stored: &Named<f64>, prefix: &str, layout: &'a Layout) -> Result<Match, &'a Parameter> {
    let under = || stored.range(prefix.to_owned()..).take_while(|(name, _)| name.starts_with(prefix));
    let mut names = BTreeMap::new();
    let mut layer = "";
    for parameter in layout.parameters() {
        let mut fitting: Vec<&String> =
            under().filter(|(name, tensor)| fits(parameter, name, &tensor.shape)).map(|(name, _)| name).collect();
        let name = if leaf(&parameter.name) == "bias" {
            // A bias follows its weight, and a convolution's may have the shape of a batch norm's.
            fitting.into_iter().find(|name| name.strip_suffix("bias") == Some(layer))
        } else {
            let alike: Vec<&Parameter> =
                layout.parameters().iter().filter(|other| fits(parameter, &other.name, &other.shape)).collect();
            fitting.sort_by_cached_key(|name| natural_order(Path::new(&shortcuts_last(name))));
            let mut neighbours = fitting.windows(2).zip(alike.iter().skip(1));
            let are_numbered = neighbours.all(|(two, later)| tell_their_order(two[0], two[1], later));
            let place = alike.iter().position(|other| other.name == parameter.name);
            place.filter(|_| are_numbered && fitting.len() == alike.len()).map(|place| fitting[place])
        };
        let name = name.ok_or(parameter)?;
        layer = &name[..name.len() - leaf(name).len()];
        names.insert(parameter.name.clone(), name.clone());
    }
    Ok(Match { prefix: prefix.to_owned(), names })
}

fn is_shortcut(part: &str) -> bool {
    SHORTCUTS.iter().any(|word| part.to_lowercase().contains(word))
}

fn shortcuts_last(name: &str) -> String {
    name.split('.').map(|part| if is_shortcut(part) { format!("{}{part}", char::MAX) } else { part.into() }).join(".")
}

/// Whether the first part in which two names differ does so by a number, or names a shortcut where `place` is in one.
fn tell_their_order(earlier: &str, later: &str, place: &Parameter) -> bool {
    let without_numbers = |part: &str| part.replace(|letter: char| letter.is_ascii_digit(), "");
    let differing = earlier.split('.').zip(later.split('.')).find(|(earlier, later)| earlier != later);
    differing.is_some_and(|(earlier, later)| {
        let begins_shortcut = is_shortcut(&place.name) && is_shortcut(later) && !is_shortcut(earlier);
        without_numbers(earlier) == without_numbers(later) || begins_shortcut
    })
}

/// Beside copies such as `g_ema`, the network that has our own name is meant, or else the one that
/// is plainly called the player.
fn choose(mut found: Vec<Match>, player: usize) -> Result<Option<Match>> {
    if let Some(own) = found.iter().position(|each| each.names.iter().all(|(name, at)| name == at)) {
        return Ok(Some(found.swap_remove(own)));
    }
    let shown = listed(found.iter().rev().map(|each| format!("`{}*`", each.prefix)));
    let several = found.len() > 1;
    let is_plain = |each: &Match| owner(&each.prefix, player).is_some() && !each.prefix.to_lowercase().contains("ema");
    found.retain(|each| !several || is_plain(each));
    let network = PLAYERS[player];
    require!(!several || found.len() == 1, "{shown} could each be the {network}; save the one you mean alone");
    Ok(found.pop())
}

fn fits(parameter: &Parameter, name: &str, shape: &[usize]) -> bool {
    parameter.shape == shape && leaf(&parameter.name) == leaf(name)
}

/// As opposed to an optimizer's state, or noise that was saved along.
fn is_of_layer(name: &str) -> bool {
    leaf(name).starts_with("weight") || leaf(name).starts_with("bias") || name.contains(".parametrizations.")
}

fn leaf(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// The empty one, and each that ends in a dot.
fn prefixes(name: &str) -> impl Iterator<Item = &str> {
    std::iter::once("").chain(name.match_indices('.').map(|(at, _)| &name[..=at]))
}
