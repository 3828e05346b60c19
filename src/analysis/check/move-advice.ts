import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import { placeOf } from '../describe.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import type { PolicyModel } from '../model/policy-model.js';
import { findReachingRequest, isChainReachable } from './reachability.js';

/** A finding whose best fix needs the solver. `fix` is the advice that is safe without the solver. */
export interface FindingWithAdvice extends UnplacedFinding {
  readonly findFix?: (() => string) | undefined;
}

/** Asked after all findings are known and with a budget of its own, so that advice never turns a finding into `undecided`. */
export function withAdvice(model: PolicyModel, { findFix, ...finding }: FindingWithAdvice): UnplacedFinding {
  return findFix ? { ...finding, fix: model.space.logic.budget.ask(findFix, () => finding.fix) } : finding;
}

/** `blockers` are the earlier clauses of its chain that take its requests. `unreachable` is all of `rule`, or one of its patterns. */
export function ruleAdvice(
  model: PolicyModel,
  rule: readonly RuleEntry[],
  unreachable: readonly RuleEntry[],
  blockers: readonly RuleEntry[],
  path: PolicyPath,
): Pick<FindingWithAdvice, 'fix' | 'findFix'> {
  const place = (entry: RuleEntry): string => placeOf(model.compiled, entry.path, path);
  const inOrder = blockers.toSorted((a, b) => a.id - b.id);
  const [highest, nearest] = [inOrder[0], inOrder.at(-1)] as [RuleEntry, RuleEntry];
  const isWholeRule = unreachable.length === rule.length;
  const fix = `Narrow or remove ${place(nearest)}, or remove this ${isWholeRule ? 'rule' : 'pattern'}.`;

  const tryMove = (moved: readonly RuleEntry[], action: string): { advice?: string; hidden?: RuleEntry } => {
    const hidden = lastHiddenClause(model, moved, firstOfRule(highest), rule[0] as RuleEntry);
    if (hidden === undefined) return { advice: `${action} above ${place(highest)}.` };
    const target = inOrder.find((blocker) => firstOfRule(blocker).id > hidden.id);
    if (target === undefined) return { hidden };
    return { advice: `${action} above ${place(target)}. Any higher, it would hide ${place(hidden)}.` };
  };
  const findFix = (): string => {
    // "Move it" may be read as moving the whole rule, also where only one of its patterns is unreachable.
    const whole = tryMove(rule, 'Move it');
    const { advice, hidden } = whole.advice || isWholeRule ? whole : tryMove(unreachable, 'Give it a rule of its own');
    return advice ?? `${fix} Moving it up would hide ${place(hidden ?? nearest)}.`;
  };
  return { fix, findFix };
}

/** `blockers` are the earlier chains that take its requests, in order. */
export function chainAdvice(
  model: PolicyModel,
  moved: ChainModel,
  blockers: readonly ChainModel[],
): Pick<FindingWithAdvice, 'fix' | 'findFix'> {
  const place = ({ path }: ChainModel | RuleEntry): string => placeOf(model.compiled, path, moved.path);
  const nearest = blockers.at(-1) as ChainModel;
  const fix = `Narrow or remove chain ${nearest.chain?.name} (${place(nearest)}), or remove this chain.`;
  const findFix = (): string => {
    const { chains } = model;
    let target: ChainModel | undefined;
    for (const passed of chains.slice(chains.indexOf(blockers[0] as ChainModel), chains.indexOf(moved)).reverse()) {
      const hidden = hiddenByChain(model, moved, passed);
      if (hidden && target) return `Move it above ${place(target)}. Any higher, it would hide ${place(hidden)}.`;
      if (hidden) return `${fix} Moving it up would hide ${place(hidden)}.`;
      if (blockers.includes(passed)) target = passed;
    }
    return `Move it above ${place(target ?? nearest)}, or narrow that chain's \`match\`.`;
  };
  return { fix, findFix };
}

function firstOfRule(entry: RuleEntry): RuleEntry {
  let first = entry;
  while (entry.chainModel.entries[first.id - 1]?.path === entry.path)
    first = entry.chainModel.entries[first.id - 1] as RuleEntry;
  return first;
}

/** The last clause in `from` up to `end` that is reachable now, and would not be with `moved` above it. */
function lastHiddenClause(
  model: PolicyModel,
  moved: readonly RuleEntry[],
  from: RuleEntry,
  end: RuleEntry,
): RuleEntry | undefined {
  const { logic } = model.space;
  const near = new Set(moved.flatMap(({ chainModel, clause }) => chainModel.overlapping(clause)));
  return from.chainModel.entries.slice(from.id, end.id).findLast((entry) => {
    if (!near.has(entry)) return false;
    const first = firstOfRule(entry);
    const survives = findReachingRequest(model, entry, first, (mode) =>
      logic.not(logic.or(moved.map((own) => own.matches(mode)))),
    );
    return !survives && findReachingRequest(model, entry, first) !== undefined;
  });
}

/** The chain `passed`, or one of its clauses, if that is reachable now and would not be with `moved` above it. */
function hiddenByChain(model: PolicyModel, moved: ChainModel, passed: ChainModel): ChainModel | RuleEntry | undefined {
  const { logic } = model.space;
  // A request stays with its chain only if the moved one takes none of its readings that are not ignored.
  const stays = logic.and(
    model.modes.map((mode) => logic.or([model.ignore.matches(mode), logic.not(moved.matches(mode))])),
  );
  if (!isChainReachable(model, passed, stays)) return isChainReachable(model, passed) ? passed : undefined;
  return passed.entries.find((entry) => {
    const first = firstOfRule(entry);
    return (
      entry.rule && !findReachingRequest(model, entry, first, () => stays) && findReachingRequest(model, entry, first)
    );
  });
}
