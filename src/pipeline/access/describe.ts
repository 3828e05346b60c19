import type { Access, AccessObject } from '../../policy/schema/access.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';

/** An access in a few words: "role ADMIN and address in 10.0.0.0/8". */
export function describeAccess(access: Access): string {
  if (typeof access === 'string') return access;
  if (typeof access === 'function')
    return access.name && access.name !== 'access' ? `function ${access.name}` : 'a function';
  return parts(access).join(' and ');
}

function parts(access: AccessObject): string[] {
  const listed = (label: string, values: OneOrMany<string> | undefined): string[] =>
    values === undefined ? [] : [`${label} ${toArray(values).join(' or ')}`];
  return [
    ...listed('role', access.role),
    ...listed('role', access.anyRole),
    ...listed('authority', access.authority),
    ...listed('authority', access.anyAuthority),
    ...listed('scope', access.scope),
    ...listed('scope', access.anyScope),
    ...listed('login via', access.via),
    ...listed('address in', access.ip),
    ...(access.when === undefined ? [] : [`when (${access.when.trim().replace(/\s*\n\s*/g, ' ')})`]),
    ...toArray(access.all).map(grouped),
    ...(access.any === undefined ? [] : [toArray(access.any).map(grouped).join(' or ')]),
    ...toArray(access.not).map((inner) => `not ${grouped(inner)}`),
  ].map((part, _index, all) => (all.length > 1 && !part.endsWith(')') && part.includes(' or ') ? `(${part})` : part));
}

function grouped(access: Access): string {
  const text = describeAccess(access);
  return / (and|or) /.test(text) ? `(${text})` : text;
}
