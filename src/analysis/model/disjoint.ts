import type { AddressRange } from '../../match/address.js';
import { ANY_RUN, type Glob } from '../../match/glob.js';
import type { Clause, Conditions, ValueTest } from '../../match/matcher.js';
import { Segment } from '../../match/segment.js';
import { enclosingPatternOf } from '../../match/table.js';

/**
 * A quick proof that no request matches both clauses, under any two modes. False means that it is not known.
 * Headers count only with `seesSameHeaders`, since a filter may change them between two matchers.
 */
export function areDisjoint(a: Clause, b: Clause, seesSameHeaders: boolean): boolean {
  return (
    (a.conditions !== undefined &&
      b.conditions !== undefined &&
      conditionsDiffer(a.conditions, b.conditions, seesSameHeaders)) ||
    allDiffer(a.methods, b.methods, (one, other) => one !== other) ||
    pathsDiffer(a, b)
  );
}

function allDiffer<T>(a: readonly T[] | undefined, b: typeof a, differ: (one: T, other: T) => boolean): boolean {
  return a !== undefined && b !== undefined && a.every((one) => b.every((other) => differ(one, other)));
}

function conditionsDiffer(a: Conditions, b: Conditions, seesSameHeaders: boolean): boolean {
  return (
    allDiffer(a.hosts, b.hosts, globsDiffer) ||
    allDiffer(a.ports, b.ports, (one, other) => one !== other) ||
    allDiffer(a.accept, b.accept, globsDiffer) ||
    allDiffer(a.addresses?.ranges, b.addresses?.ranges, rangesDiffer) ||
    valuesDiffer(a.query, b.query) ||
    (seesSameHeaders && valuesDiffer(a.headers, b.headers))
  );
}

function rangesDiffer([a, aBits]: AddressRange, [b, bBits]: AddressRange): boolean {
  return a.kind() !== b.kind() || !a.match(b, Math.min(aBits, bBits));
}

function valuesDiffer(a: readonly ValueTest[], b: readonly ValueTest[]): boolean {
  const differ = (one: ValueTest[1], other: ValueTest[1]): boolean =>
    typeof one === 'boolean' || typeof other === 'boolean'
      ? (one === false) !== (other === false)
      : globsDiffer(one, other);
  return a.some(([name, one]) => b.some(([otherName, other]) => name === otherName && differ(one, other)));
}

/** Compares the segments before the first `**`, and the last ones. */
function pathsDiffer(a: Clause, b: Clause): boolean {
  const [stepsA, stepsB] = [enclosingPatternOf(a).steps, enclosingPatternOf(b).steps];
  for (let at = 0; ; at++) {
    const [one, other] = [stepsA[at], stepsB[at]];
    if (!(one instanceof Segment && other instanceof Segment)) break;
    if (globsDiffer(one.glob(true), other.glob(true))) return true;
  }
  const [lastA, lastB] = [stepsA.at(-1), stepsB.at(-1)];
  // A last segment that may be empty is dropped by the modes that ignore a trailing slash.
  if (mayBeEmpty(lastA) || mayBeEmpty(lastB)) return false;
  return globsDiffer((lastA as Segment).glob(true), (lastB as Segment).glob(true));
}

export function mayBeEmpty(step: unknown): boolean {
  return !(step instanceof Segment) || step.glob(true).every((point) => point === ANY_RUN);
}

/** Whether what stands before the first `*`, or after the last, rules out a common text. */
function globsDiffer(a: Glob, b: Glob): boolean {
  return endsDiffer(a, b, 0, 1) || endsDiffer(a, b, -1, -1);
}

function endsDiffer(a: Glob, b: Glob, start: number, step: number): boolean {
  for (let at = start; ; at += step) {
    const [one, other] = [a.at(at), b.at(at)];
    if (one === ANY_RUN || other === ANY_RUN) return false;
    if (one === undefined || other === undefined) return one !== other;
    // A negative code point is a wildcard.
    if (one !== other && one >= 0 && other >= 0) return true;
  }
}
