import { isUnread, type Place, type SpringAccess, type Unread } from '../model.js';
import { type Beans, type Injected, isElement, springClassOf, unreadBean } from './beans.js';

type Pair = readonly [higher: string, lower: string];

/**
 * Lets the higher roles in wherever `access` names a lower one. In XML a hierarchy holds only for the voter or the
 * expression handler that is given it.
 */
export function withHierarchy(
  access: SpringAccess,
  bean: Injected | undefined,
  place: Place,
  beans: Beans,
): SpringAccess {
  if (bean === undefined) return access;
  const pairs = pairsOf(bean, place, beans);
  const widen = (part: SpringAccess): SpringAccess => {
    if (part.kind === 'any' || part.kind === 'all') return { ...part, parts: part.parts.map(widen) };
    if (part.kind === 'not') return { ...part, part: widen(part.part) };
    if (part.kind !== 'authority') return part;
    if (isUnread(pairs)) return { kind: 'any', parts: [part, { kind: 'unread', unread: pairs }] };
    const names = new Set(part.names);
    for (const name of names) for (const [higher, lower] of pairs) if (lower === name) names.add(higher);
    return { kind: 'authority', names: [...names] };
  };
  return widen(access);
}

function pairsOf(bean: Injected, place: Place, beans: Beans): readonly Pair[] | Unread {
  const [text] =
    isElement(bean) && springClassOf(bean) === 'RoleHierarchyImpl' ? beans.property(bean, 'hierarchy') : [];
  if (typeof text !== 'string') return unreadBean(text ?? bean, place);
  // Up to 5.0, Spring finds pairs anywhere, and so takes only the first of `A > B > C`. From 5.2 it reads lines.
  const older = [...text.matchAll(/([^\s>]+)\s*>\s*([^\s>]+)/g)].map(
    ([, higher = '', lower = '']): Pair => [higher, lower],
  );
  const newer = text.split('\n').flatMap((line) => {
    const roles = line.trim().split(/\s+>\s+/);
    return roles.slice(1).map((lower, index): Pair => [roles[index] ?? '', lower]);
  });
  const [major, minor = 0] = beans.project.version ?? [];
  if (major !== undefined && (major < 5 || (major === 5 && minor === 0))) return older;
  if (major !== undefined && (major > 5 || minor >= 2)) return newer;
  return older.join('\n') === newer.join('\n') ? newer : unreadBean(bean, place);
}
