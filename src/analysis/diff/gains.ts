import { pathOf, searchOf } from '../../http/target.js';
import { percentEncode } from '../../match/characters.js';
import type { Entry } from '../model/area.js';
import { getsIn, toExample } from '../model/examples.js';
import type { Model } from '../model/model.js';
import { FALSE, type Formula, TRUE, type Witness } from '../solver/logic.js';
import { describeEntry } from '../words.js';
import { type Change, orUndecided, replayBoth, toChange, type Versions } from './change.js';
import { pairsOf } from './pairs.js';

/**
 * Every way in which one policy lets in a caller whom the other refuses. A refusal has one of three causes:
 * the rule of some reading, two readings that find different chains, or the firewall.
 */
export function gains(versions: Versions, kind: 'widened' | 'narrowed'): Change[] {
  const [refusing, passing] = kind === 'widened' ? [versions.older, versions.newer] : [versions.newer, versions.older];
  const { logic, solver } = passing.space;
  const changes: Change[] = [];
  const ask = (what: () => string, find: () => Witness | undefined): void => {
    changes.push(
      ...orUndecided(versions, what, () => {
        const witness = find();
        return witness ? [confirm(versions, kind, witness, what())] : [];
      }),
    );
  };

  const admitsMore = (from: Entry, to: Entry): boolean =>
    from.admits() !== to.admits() && from.admits() !== TRUE && to.admits() !== FALSE;
  for (const { from, to, where } of pairsOf(refusing, passing, admitsMore)) {
    const callers = [to.admits(), logic.not(from.admits())];
    const [before, after] = kind === 'widened' ? [from, to] : [to, from];
    const narrower = from.clause.pattern ? from.clause : to.clause;
    ask(
      () => `from ${describeEntry(versions.older.subject, before)} to ${describeEntry(versions.newer.subject, after)}`,
      () => solver.find(callers) && where(callers, [passing.passes(narrower)]),
    );
  }
  const tense = kind === 'widened' ? 'no longer' : 'now';
  ask(
    () => `the firewall ${tense} refuses it`,
    () => solver.find([logic.not(refusing.sendable), passing.sendable], [passing.passes()]),
  );
  const known = changes.length;
  const ambiguity = (): string => `its readings ${tense} find different chains`;
  ask(ambiguity, () => solver.find([ambiguous(refusing), logic.not(ambiguous(passing))], [passing.passes()]));
  if (changes.length > known) return changes;
  const respelled = orUndecided(versions, ambiguity, () => {
    const replays = ambiguousRespelling(versions, refusing, passing);
    return replays ? [toChange(kind, `It is ambiguous when respelled: ${ambiguity()}.`, replays)] : [];
  });
  return [...changes, ...respelled];
}

/** The model reads escapes and repeated parameters one at a time, so the chains that they straddle are found by trial. */
function ambiguousRespelling(
  versions: Versions,
  refusing: Model,
  passing: Model,
): ReturnType<typeof replayBoth> | undefined {
  for (const area of refusing.chains.length > 1 ? refusing.chains : []) {
    const witness = passing.space.solver.find([area.handles()], [passing.passes()]);
    if (witness === undefined) continue;
    const example = toExample(passing, witness);
    const [path, search] = [pathOf(example.url), searchOf(example.url)];
    for (const url of [
      path.replace(/[-_.~!$&'()*+,=:@]/g, percentEncode) + search,
      path + search + search.replace('?', '&').replaceAll('=', '=other'),
    ]) {
      const replays = replayBoth(versions, witness, { ...example, url });
      const [refused, passed] =
        refusing === versions.older ? [replays.before, replays.after] : [replays.after, replays.before];
      if (refused.result.code === 'ambiguous_path' && getsIn(passed.result) && !refused.assumed && !passed.assumed)
        return replays;
    }
  }
  return undefined;
}

function ambiguous({ space: { logic }, chains }: Model): Formula {
  return logic.or(
    chains.length < 2
      ? []
      : chains.map((area) => {
          const { modes } = area.model;
          const elsewhere = chains
            .filter((other) => other !== area)
            .flatMap((other) => modes.map((mode) => other.takes(mode)));
          return logic.and([logic.or(modes.map((mode) => area.takes(mode))), logic.or(elsewhere)]);
        }),
  );
}

/** A change counts only as the real decision function shows it, with no function's answer assumed. */
function confirm(versions: Versions, kind: 'widened' | 'narrowed', witness: Witness, what: string): Change {
  const replays = replayBoth(versions, witness);
  const { before, after } = replays;
  if (before.assumed || after.assumed)
    return toChange('undecided', `It rests on a function whether access is ${kind}: ${what}.`, replays);
  const isShown = getsIn(after.result) === (kind === 'widened') && getsIn(before.result) === (kind === 'narrowed');
  if (!isShown)
    return toChange('undecided', `Access may be ${kind}, though this example does not show it: ${what}.`, replays);
  return toChange(kind, `${what[0]?.toUpperCase()}${what.slice(1)}.`, replays);
}
