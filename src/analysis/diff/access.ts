import { pathOf, searchOf } from '../../http/target.js';
import { percentEncode } from '../../match/characters.js';
import { describeEntry } from '../describe.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import { isAdmitted, toExample } from '../model/examples.js';
import type { PolicyModel } from '../model/policy-model.js';
import { FALSE, type Formula, TRUE, type Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';
import { type Change, orUndecided, type PolicyVersions, replayBoth, toChange } from './change.js';
import { type Question, withUnsafeMethods } from './methods.js';
import { entryPairsOf } from './pairs.js';

/**
 * Every way in which one policy lets in a caller whom the other refuses. A refusal has one of three causes:
 * the rule of some reading, two readings that find different chains, or the firewall.
 */
export function accessChanges(versions: PolicyVersions, kind: 'widened' | 'narrowed'): Change[] {
  const [refusing, passing] = kind === 'widened' ? [versions.older, versions.newer] : [versions.newer, versions.older];
  const { logic, solver } = passing.space;
  const changes: Change[] = [];
  const ask = (what: () => string, find: Question['find'], entries: readonly RuleEntry[] = []): void => {
    const question: Question = { entries, find, confirm: (witness) => confirm(versions, kind, witness, what()) };
    changes.push(
      ...orUndecided(versions, what, () => {
        const witness = find([]);
        if (witness === undefined) return [];
        const change = question.confirm(witness);
        return [kind === 'widened' ? withUnsafeMethods(passing.space, question, witness, change) : change];
      }),
    );
  };

  // A request that is really refused is preferred to one that report mode lets through, which would be only `changed`.
  const findEnforcedFirst = (find: (...refiners: Refiner[]) => Witness | undefined): Witness | undefined =>
    (refusing.hasReportMode ? find(lazily(refusing.enforced())) : undefined) ?? find();

  const admitsMore = (from: RuleEntry, to: RuleEntry): boolean =>
    from.admits() !== to.admits() && from.admits() !== TRUE && to.admits() !== FALSE;
  for (const { from, to, where } of entryPairsOf(refusing, passing, admitsMore)) {
    const callers = [to.admits(), logic.not(from.admits())];
    const [before, after] = kind === 'widened' ? [from, to] : [to, from];
    const narrower = from.clause.pattern ? from.clause : to.clause;
    ask(
      () =>
        `from ${describeEntry(versions.older.compiled, before)} to ${describeEntry(versions.newer.compiled, after)}`,
      (more) => {
        const find = (...refiners: Refiner[]): Witness | undefined =>
          where([...callers, ...more], [passing.passesGate(narrower), ...refiners]);
        if (!solver.find(callers)) return undefined;
        return from.chainModel.onlyReports ? findEnforcedFirst(find) : find();
      },
      [from, to],
    );
  }
  const tense = kind === 'widened' ? 'no longer' : 'now';
  ask(
    () => `the firewall ${tense} refuses it`,
    (more) =>
      findEnforcedFirst((...refiners) =>
        solver.find(
          [logic.not(refusing.acceptedPaths), passing.acceptedPaths, ...more],
          [passing.passesGate(), ...refiners],
        ),
      ),
  );
  const known = changes.length;
  const isAmbiguityShown = (): boolean => changes.slice(known).some((change) => change.kind !== 'changed');
  const ambiguity = (): string => `its readings ${tense} find different chains`;
  const altered = refusing.chains.length > 1 ? alteredChains(refusing, passing) : [];
  for (const chainModel of altered) {
    if (isAmbiguityShown()) break;
    ask(ambiguity, (more) =>
      findEnforcedFirst((...refiners) => ambiguousRequest(refusing, passing, chainModel, more, refiners)),
    );
  }
  for (const chainModel of altered) {
    if (isAmbiguityShown()) break;
    const respelled = orUndecided(versions, ambiguity, () => {
      const replays = ambiguousRespelling(versions, refusing, passing, chainModel);
      return replays ? [toChange(kind, `It is ambiguous when respelled: ${ambiguity()}.`, replays)] : [];
    });
    changes.push(...respelled);
  }
  return changes;
}

/** The chains for which the other policy has none that takes the very same readings. Only these can start or end an ambiguity. */
function alteredChains(model: PolicyModel, other: PolicyModel): ChainModel[] {
  const keyOf = (chainModel: ChainModel): string =>
    chainModel.model.modes
      .map((mode) => `${mode.index} ${chainModel.matchesFirst(mode).id} ${chainModel.ignored(mode).id}`)
      .join();
  const kept = new Set(other.chains.map(keyOf));
  return model.chains.filter((chainModel) => !kept.has(keyOf(chainModel)));
}

/** A request that `passing` lets in, and of which `refusing` gives one reading to this chain and another to a later one. */
function ambiguousRequest(
  refusing: PolicyModel,
  passing: PolicyModel,
  chainModel: ChainModel,
  more: readonly Formula[],
  refiners: readonly Refiner[],
): Witness | undefined {
  const { logic, solver } = refusing.space;
  const noChain = refusing.chainModels.at(-1) as ChainModel;
  for (const lost of refusing.modes) {
    const taken = refusing.modes.map((mode) => refusing.splitsReadings(chainModel, mode, lost));
    const witness = solver.find(
      [logic.or(taken), ...more],
      [passing.passesGate(), lazily(logic.not(noChain.matchesFirst(lost))), ...refiners],
    );
    if (witness) return witness;
  }
  return undefined;
}

/** The model reads escapes and repeated parameters one at a time, so a request that they put into two chains is looked for by trial. */
function ambiguousRespelling(
  versions: PolicyVersions,
  refusing: PolicyModel,
  passing: PolicyModel,
  chainModel: ChainModel,
): ReturnType<typeof replayBoth> | undefined {
  const witness = passing.space.solver.find(
    [chainModel.matches(refusing.spelledMode)],
    [lazily(chainModel.handles()), passing.passesGate()],
  );
  if (witness === undefined) return undefined;
  const example = toExample(passing, witness);
  const [path, search] = [pathOf(example.url), searchOf(example.url)];
  for (const url of [
    path.replace(/[-_.~!$&'()*+,=:@]/g, percentEncode) + search,
    path + search + search.replace('?', '&').replaceAll('=', '=other'),
  ]) {
    if (url === example.url) continue;
    const replays = replayBoth(versions, witness, { ...example, url });
    const [refused, passed] =
      refusing === versions.older ? [replays.before, replays.after] : [replays.after, replays.before];
    if (refused.actual.code === 'ambiguous_path' && isAdmitted(passed.actual) && !refused.assumed && !passed.assumed)
      return replays;
  }
  return undefined;
}

/** A change is `widened` or `narrowed` only if the real decision function confirms it. Otherwise it is `undecided`. */
function confirm(versions: PolicyVersions, kind: 'widened' | 'narrowed', witness: Witness, what: string): Change {
  const replays = replayBoth(versions, witness);
  const { before, after } = replays;
  const [refusing, refused] = kind === 'widened' ? [versions.older, before] : [versions.newer, after];
  if (refusing.hasReportMode && isAdmitted(refused.actual) && refusing.reported().holds(witness)) {
    const message = `It passes under both policies. Without report mode, access would be ${kind}: ${what}.`;
    return toChange('changed', message, replays);
  }
  // Whomever the older policy's code admitted, the newer one refuses them for certain, or no longer logs them in.
  if (
    kind === 'narrowed' &&
    before.assumed &&
    ((!after.assumed && after.result.code !== null) || (before.as && !after.as))
  )
    return toChange(kind, `${what[0]?.toUpperCase()}${what.slice(1)}.`, replays);
  if (before.assumed || after.assumed)
    return toChange('undecided', `A function in the policy decides whether access is ${kind}: ${what}.`, replays);
  const isShown =
    isAdmitted(after.result) === (kind === 'widened') && isAdmitted(before.result) === (kind === 'narrowed');
  if (!isShown)
    return toChange('undecided', `Access may be ${kind}, though this example does not show it: ${what}.`, replays);
  return toChange(kind, `${what[0]?.toUpperCase()}${what.slice(1)}.`, replays);
}
