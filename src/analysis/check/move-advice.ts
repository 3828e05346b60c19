import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import { placeOf } from '../describe.js';
import type { Area, Entry } from '../model/area.js';
import type { Model } from '../model/model.js';
import { reach, reachChain } from './reach.js';

/** A fault whose best fix needs the solver. Its `fix` is what is safe to say without it. */
export interface FaultWithAdvice extends UnplacedFinding {
  readonly findFix?: (() => string) | undefined;
}

/** Asked after all findings are known and with a budget of its own, so that advice never turns a finding into `undecided`. */
export function withAdvice(model: Model, { findFix, ...fault }: FaultWithAdvice): UnplacedFinding {
  return findFix ? { ...fault, fix: model.space.logic.budget.ask(findFix, () => fault.fix) } : fault;
}

/** `blockers` are the earlier clauses of its chain that take its requests. `dead` is all of `rule`, or one of its patterns. */
export function ruleAdvice(
  model: Model,
  rule: readonly Entry[],
  dead: readonly Entry[],
  blockers: readonly Entry[],
  path: PolicyPath,
): Pick<FaultWithAdvice, 'fix' | 'findFix'> {
  const place = (entry: Entry): string => placeOf(model.subject, entry.path, path);
  const inOrder = blockers.toSorted((a, b) => a.id - b.id);
  const [highest, nearest] = [inOrder[0], inOrder.at(-1)] as [Entry, Entry];
  const isWholeRule = dead.length === rule.length;
  const fix = `Narrow or remove ${place(nearest)}, or remove this ${isWholeRule ? 'rule' : 'pattern'}.`;

  const tryMove = (moved: readonly Entry[], action: string): { advice?: string; hidden?: Entry } => {
    const hidden = lastHiddenClause(model, moved, firstOfRule(highest), rule[0] as Entry);
    if (hidden === undefined) return { advice: `${action} above ${place(highest)}.` };
    const target = inOrder.find((blocker) => firstOfRule(blocker).id > hidden.id);
    if (target === undefined) return { hidden };
    return { advice: `${action} above ${place(target)}. Any higher, it would hide ${place(hidden)}.` };
  };
  const findFix = (): string => {
    // "Move it" may be read as moving the whole rule, also where only one of its patterns is unreachable.
    const whole = tryMove(rule, 'Move it');
    const { advice, hidden } = whole.advice || isWholeRule ? whole : tryMove(dead, 'Give it a rule of its own');
    return advice ?? `${fix} Moving it up would hide ${place(hidden ?? nearest)}.`;
  };
  return { fix, findFix };
}

/** `blockers` are the earlier chains that take its requests, in order. */
export function chainAdvice(
  model: Model,
  moved: Area,
  blockers: readonly Area[],
): Pick<FaultWithAdvice, 'fix' | 'findFix'> {
  const place = ({ path }: Area | Entry): string => placeOf(model.subject, path, moved.path);
  const nearest = blockers.at(-1) as Area;
  const fix = `Narrow or remove chain ${nearest.chain?.name} (${place(nearest)}), or remove this chain.`;
  const findFix = (): string => {
    const { chains } = model;
    let target: Area | undefined;
    for (const passed of chains.slice(chains.indexOf(blockers[0] as Area), chains.indexOf(moved)).reverse()) {
      const hidden = hiddenByChain(model, moved, passed);
      if (hidden && target) return `Move it above ${place(target)}. Any higher, it would hide ${place(hidden)}.`;
      if (hidden) return `${fix} Moving it up would hide ${place(hidden)}.`;
      if (blockers.includes(passed)) target = passed;
    }
    return `Move it above ${place(target ?? nearest)}, or narrow that chain's \`match\`.`;
  };
  return { fix, findFix };
}

function firstOfRule(entry: Entry): Entry {
  let first = entry;
  while (entry.area.entries[first.id - 1]?.path === entry.path) first = entry.area.entries[first.id - 1] as Entry;
  return first;
}

/** The last clause in `from` up to `end` that is reachable now, and would not be with `moved` above it. */
function lastHiddenClause(model: Model, moved: readonly Entry[], from: Entry, end: Entry): Entry | undefined {
  const { logic } = model.space;
  const near = new Set(moved.flatMap(({ area, clause }) => area.overlapping(clause)));
  return from.area.entries.slice(from.id, end.id).findLast((entry) => {
    if (!near.has(entry)) return false;
    const first = firstOfRule(entry);
    const survives = reach(model, entry, first, (mode) => logic.not(logic.or(moved.map((own) => own.matches(mode)))));
    return !survives && reach(model, entry, first) !== undefined;
  });
}

/** The chain `passed`, or one of its clauses, if that is reachable now and would not be with `moved` above it. */
function hiddenByChain(model: Model, moved: Area, passed: Area): Area | Entry | undefined {
  const { logic } = model.space;
  // A request stays with its chain only if the moved one takes none of its readings that are not ignored.
  const stays = logic.and(
    model.modes.map((mode) => logic.or([model.ignore.matches(mode), logic.not(moved.matches(mode))])),
  );
  if (!reachChain(model, passed, stays)) return reachChain(model, passed) ? passed : undefined;
  return passed.entries.find((entry) => {
    const first = firstOfRule(entry);
    return entry.rule && !reach(model, entry, first, () => stays) && reach(model, entry, first);
  });
}
