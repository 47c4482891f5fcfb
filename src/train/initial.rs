//! Finding the networks in a file of starting weights, however they were wrapped and named.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::error::{listed, quoted};
use crate::files::tensors::{self, Named};
use crate::game::{Layout, Parameter};
use crate::gan::{self, PLAYERS};
use crate::{Error, Result};

/// Training uses the statistics of each batch, so these are of no use.
const BUFFERS: [&str; 3] = ["running_mean", "running_var", "num_batches_tracked"];
/// What people call each network, in the order of the players.
const NICKNAMES: [&[&str]; 2] = [&["d", "netd", "disc", "discriminator", "critic"], &["g", "netg", "gen", "generator"]];

#[derive(Default)]
pub struct Loaded {
    /// For each player whose network the file holds.
    pub weights: [Option<Vec<f32>>; 2],
    pub notices: Vec<String>,
}

/// The tensors under one prefix that make up a network.
struct Match {
    prefix: String,
    /// The stored name of each of the layout's parameters.
    names: BTreeMap<String, String>,
}

pub fn load(path: &Path, width: usize) -> Result<Loaded> {
    let mut stored = tensors::read(path)?;
    stored.retain(|name, _| !BUFFERS.contains(&leaf(name)));
    let (mut weights, mut origins) = ([None, None], Vec::new());
    for (player, network) in gan::networks(width).iter().enumerate() {
        let taken = take_network(&mut stored, player, &network.layout, width);
        let (found, origin) = taken.map_err(|error| error.within(path.display()))?.unzip();
        weights[player] = found;
        origins.extend(origin.map(|prefix| format!("the {} (`{prefix}*`)", PLAYERS[player])));
    }
    let rest = tensors::contents(&stored);
    if origins.is_empty() {
        let held = if stored.is_empty() { "no weights" } else { &rest };
        let advice = "`acvi train --dry-run` lists the shapes that are needed";
        return Err(Error::file(path, format!("it holds neither of the two networks, but {held}; {advice}")));
    }
    let missing = (0..PLAYERS.len()).find(|player| weights[*player].is_none());
    let seeded = missing.map_or_else(String::new, |player| format!("; the {} starts from the seed", PLAYERS[player]));
    let mut notices = vec![format!("{}: loaded {}{seeded}", path.display(), origins.join(" and "))];
    if !stored.is_empty() {
        notices.push(format!("warning: {}: passed over {rest}", path.display()));
    }
    Ok(Loaded { weights, notices })
}

/// Removes a player's network from `stored`, and returns its weights and its prefix.
fn take_network(
    stored: &mut Named<f64>,
    player: usize,
    layout: &Layout,
    width: usize,
) -> Result<Option<(Vec<f32>, String)>> {
    let Some(found) = choose(find_all(stored, layout), player)? else {
        return check_absent(stored, player, layout, width).map(|()| None);
    };
    let mut own: Named<f64> =
        found.names.iter().filter_map(|(name, at)| Some((name.clone(), stored.remove(at)?))).collect();
    // Without the other network, whose tensors may share the prefix.
    let of_other = find_all(stored, &gan::networks(width)[1 - player].layout);
    let is_of_other = |name: &String| of_other.iter().any(|other| other.names.values().any(|at| at == name));
    let is_stray = |name: &&String| is_of_layer(name) && !is_of_other(name) && lies_in(name, &found.prefix, player);
    let strays: Vec<&String> = stored.keys().filter(is_stray).collect();
    if !strays.is_empty() {
        return Err(Error::Input(format!(
            "the {} has no place for {}, and would compute something else without; remove that from the file to start from the rest",
            PLAYERS[player],
            quoted(strays)
        )));
    }
    Ok(Some((tensors::gather(&mut own, layout)?, found.prefix)))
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

/// Within a network no two weights have the same shape, so shapes tell them apart. Fails with the
/// first parameter that has no single tensor.
fn match_under<'a>(stored: &Named<f64>, prefix: &str, layout: &'a Layout) -> std::result::Result<Match, &'a Parameter> {
    let under = || stored.range(prefix.to_owned()..).take_while(|(name, _)| name.starts_with(prefix));
    let (mut names, mut layer) = (BTreeMap::new(), "");
    for parameter in layout.parameters() {
        // A bias follows its weight, and a convolution's may have the shape of a batch norm's.
        let in_place = |name: &str| leaf(name) != "bias" || name.strip_suffix("bias") == Some(layer);
        let mut fitting = under().filter(|(name, tensor)| fits(parameter, name, &tensor.shape) && in_place(name));
        let (Some((name, _)), None) = (fitting.next(), fitting.next()) else { return Err(parameter) };
        layer = &name[..name.len() - leaf(name).len()];
        names.insert(parameter.name.clone(), name.clone());
    }
    Ok(Match { prefix: prefix.to_owned(), names })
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
    if several && found.len() != 1 {
        return Err(Error::Input(format!(
            "{shown} could each be the {}; save the one you mean alone",
            PLAYERS[player]
        )));
    }
    Ok(found.pop())
}

/// Fails if the file does hold this player's network, but in a form that does not fit.
fn check_absent(stored: &Named<f64>, player: usize, layout: &Layout, width: usize) -> Result<()> {
    let network = PLAYERS[player];
    for other in 1..=gan::WIDEST {
        if let Some(found) = find_all(stored, &gan::networks(other)[player].layout).pop() {
            let first = &found.names[&layout.parameters()[0].name];
            return Err(Error::Input(format!(
                "`{first}` is of a {network} of width {other}, but `model.width` is {width}; set it to {other}"
            )));
        }
    }
    let mut claimed = stored.keys().filter(|name| is_of_layer(name)).filter_map(|name| owner(name, player));
    match claimed.next().and_then(|prefix| Some((prefix, match_under(stored, prefix, layout).err()?))) {
        Some((prefix, Parameter { name, shape, .. })) => Err(Error::Input(format!(
            "`{prefix}*` is not the {network} of `model.width` {width}: no single tensor has the shape {shape:?} of `{name}`; correct it, or remove it from the file"
        ))),
        None => Ok(()),
    }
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
