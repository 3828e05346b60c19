import { isUnread, type SpringProject, type Unread } from '../../model.js';
import { acceptsProfiles } from '../../project/profiles.js';
import { excerptOf, unreadOf } from '../run/values.js';
import type { PlacedAnnotation } from './annotations.js';
import { runCondition } from './own-condition.js';

/** Whether a bean exists. `inactive` says why it does not, and `condition` why that is not known. */
export interface Activation {
  readonly inactive?: Unread | undefined;
  readonly condition?: Unread | undefined;
}

/** An application that has this configuration is a web application. Whether it has another chain is settled later. */
const HOLDS = /^ConditionalOn(WebApplication|DefaultWebSecurity)$/;

function onProfile(annotation: PlacedAnnotation, project: SpringProject, unread: Unread): Activation {
  const expressions = annotation.values('value');
  const known = expressions.filter((expression) => typeof expression === 'string');
  const holds = acceptsProfiles(known, unread.place, project);
  if (holds !== false) return holds === true ? {} : { condition: holds };
  const unknown = expressions.find((expression) => typeof expression !== 'string');
  if (unknown !== undefined) return { condition: unreadOf(unknown, annotation) };
  const [wanted] = expressions.filter((expression) => /^[\w.-]+$/.test(String(expression)));
  return { inactive: { ...unread, flag: wanted === undefined ? undefined : `--profile ${wanted}` } };
}

function onProperty(annotation: PlacedAnnotation, { properties }: SpringProject, unread: Unread): Activation {
  const [[prefix = ''], names, [wanted = ''], [ifMissing = false]] = [
    ['prefix'],
    ['name', 'value'],
    ['havingValue'],
    ['matchIfMissing'],
  ].map((keys) => annotation.values(...keys)) as [unknown[], unknown[], unknown[], unknown[]];
  if ([prefix, ...names, wanted, ifMissing].some((value) => typeof value === 'object')) return { condition: unread };
  const expected =
    annotation.name === 'ConditionalOnBooleanProperty' && wanted === '' ? 'true' : String(wanted).toLowerCase();
  const results = names.map((name): Activation => {
    const key = prefix === '' ? String(name) : `${String(prefix).replace(/\.$/, '')}.${name}`;
    const value = properties.get(key);
    const flag = `--property ${key}=${wanted === '' ? 'true' : wanted}`;
    if (isUnread(value)) return { condition: { ...unread, flag } };
    const holds =
      value === undefined
        ? ifMissing
        : expected === ''
          ? value.toLowerCase() !== 'false'
          : value.toLowerCase() === expected;
    return holds ? {} : { inactive: { ...unread, flag } };
  });
  return combine(results);
}

/** Only comparisons of literals, joined by the boolean operators. Undefined for anything else. */
function evaluateCondition(expression: string): boolean | undefined {
  let text = expression
    .replace(/^\s*#\{(.*)\}\s*$/s, '$1')
    .replace(/'([^']*)'\s*([=!])=\s*'([^']*)'/g, (_found, left, sign, right) =>
      String((left === right) === (sign === '=')),
    )
    .replace(/\{(\s*'[^']*'(?:\s*,\s*'[^']*')*\s*)\}\.contains\(('[^']*')\)/g, (_found, list: string, item: string) =>
      String(list.match(/'[^']*'/g)?.includes(item)),
    )
    .replace(/'([^']*)'\.equals\('([^']*)'\)/g, (_found, left, right) => String(left === right))
    .replace(/\band\b/gi, '&&')
    .replace(/\bor\b/gi, '||')
    .replace(/\s/g, '');
  for (let before = ''; before !== text; ) {
    before = text;
    text = text
      .replace(/!(true|false)/g, (_found, value) => String(value !== 'true'))
      .replace(/(?<=^|\()(?:true|false)(?:(?:&&|\|\|)(?:true|false))+(?=$|\))/g, (found) =>
        String(found.split('||').some((all) => !all.includes('false'))),
      )
      .replace(/\((true|false)\)/g, '$1');
  }
  return text === 'true' || (text === 'false' ? false : undefined);
}

function onExpression(annotation: PlacedAnnotation, { properties }: SpringProject, unread: Unread): Activation {
  const [source] = annotation.values('value');
  const resolved = typeof source === 'string' ? properties.resolve(source, annotation.place) : unread;
  const holds = isUnread(resolved) ? undefined : evaluateCondition(resolved);
  if (holds === undefined) return { condition: { ...unread, flag: isUnread(resolved) ? resolved.flag : undefined } };
  return holds ? {} : { inactive: unread };
}

function activationBy(annotation: PlacedAnnotation, project: SpringProject): Activation {
  const { name, used } = annotation;
  const unread = { place: used.place, what: `the condition ${excerptOf(used.annotation.text)}` };
  if (name === 'Conditional')
    return combine(
      annotation.values('value').map((type) => {
        const { holds, flag } = runCondition(type, used, project);
        return holds ? {} : { [holds === false ? 'inactive' : 'condition']: { ...unread, flag } };
      }),
    );
  if (name === 'Profile') return onProfile(annotation, project, unread);
  if (/^ConditionalOn(Boolean)?Property$/.test(name)) return onProperty(annotation, project, unread);
  if (name === 'ConditionalOnExpression') return onExpression(annotation, project, unread);
  return name.startsWith('Conditional') && !HOLDS.test(name) ? { condition: unread } : {};
}

export function combine(activations: readonly Activation[]): Activation {
  return {
    inactive: activations.find(({ inactive }) => inactive)?.inactive,
    condition: activations.find(({ condition }) => condition)?.condition,
  };
}

export function activationOf(annotations: readonly PlacedAnnotation[], project: SpringProject): Activation {
  return combine(annotations.map((annotation) => activationBy(annotation, project)));
}
