import { isUnread, type Place, type PropertyValue, type SpringProperties, type Unread } from '../model.js';
import { BUILD_MARK, type Property, type PropertyDocument, relaxedName } from './property-files.js';

const MAX_PLACEHOLDERS = 1000;
const MAX_DEPTH = 32;
const MAX_LENGTH = 1024 * 1024;

/** An `Unread` is a source that may set any property. */
export type PropertySource = PropertyDocument | Unread;

/**
 * `sources` are in the order of precedence, the highest first. `external` is a source outside the tree, such as a
 * configuration server. It may set what they do not, but is taken to leave Spring's own settings at their defaults,
 * apart from the list of exposed endpoints.
 */
export function propertiesOf(sources: readonly PropertySource[], external?: Unread): SpringProperties {
  const flagFor = (name: string): string => `--property ${name}=VALUE`;

  function sourceOf(name: string, has: (document: PropertyDocument) => boolean): PropertySource | undefined {
    const source =
      sources.find((one) => isUnread(one) || has(one)) ??
      (/^(spring|server|management)\.(?!endpoints\.web\.exposure)/.test(name) ? undefined : external);
    return isUnread(source) ? { ...source, flag: source.flag ?? flagFor(name) } : source;
  }

  function lookUp(name: string, isExact: boolean): Property | Unread | undefined {
    const key = relaxedName(name);
    const source = sourceOf(name, (document) => (isExact ? document.get(key)?.name === name : document.has(key)));
    return isUnread(source) ? source : source?.get(key);
  }

  function expand(text: string | Unread, place: Place, budget: { left: number }, depth: number): string | Unread {
    if (isUnread(text)) return text;
    const [, filtered] = text.split(BUILD_MARK);
    if (filtered !== undefined) return { place, what: `@${filtered}@, which the build fills in` };
    let result = '';
    let position = 0;
    for (let found = nextPlaceholder(text, 0); found; found = nextPlaceholder(text, position)) {
      if (--budget.left < 0 || depth > MAX_DEPTH || result.length > MAX_LENGTH)
        return { place, what: 'a property that refers to itself or to too many others' };
      const name = expand(found.name, place, budget, depth + 1);
      if (isUnread(name)) return name;
      // Only a placeholder in Boot's canonical form finds the other spellings of its name.
      const property = lookUp(name, /[A-Z_]/.test(name));
      if (isUnread(property)) return property;
      const raw = property?.value ?? found.fallback ?? { place, what: `the property ${name}, which is not set` };
      const value = expand(raw, property?.place ?? place, budget, depth + 1);
      if (isUnread(value)) return { ...value, flag: value.flag ?? flagFor(name) };
      result += text.slice(position, found.start) + value;
      position = found.end;
    }
    return result + text.slice(position);
  }

  const resolve = (text: string | Unread, place: Place): string | Unread =>
    expand(text, place, { left: MAX_PLACEHOLDERS }, 0);

  function valueFor(name: string, property: Property | Unread | undefined): PropertyValue {
    if (property === undefined || isUnread(property)) return property;
    const value = resolve(property.value, property.place);
    return isUnread(value) ? { ...value, flag: value.flag ?? flagFor(name) } : value;
  }

  return {
    resolve,
    get: (name) => valueFor(name, lookUp(name, false)),
    list(name) {
      // A list is taken whole from one source, and never merged.
      const key = relaxedName(name);
      const source = sourceOf(name, (document) => document.has(key) || document.has(`${key}.0`));
      if (source === undefined || isUnread(source)) return source && [source];
      const whole = valueFor(name, source.get(key));
      if (isUnread(whole)) return [whole];
      if (whole !== undefined) return whole.trim() === '' ? [] : whole.split(',').map((item) => item.trim());
      const items: (string | Unread)[] = [];
      while (source.has(`${key}.${items.length}`))
        items.push(valueFor(name, source.get(`${key}.${items.length}`)) ?? '');
      return items;
    },
    digest(prefix = '') {
      const names = new Set(sources.flatMap((source) => (isUnread(source) ? [] : [...source.keys()])));
      const shown = (value: PropertyValue): string | undefined => (isUnread(value) ? value.what : value);
      const asWritten = (name: string): PropertyValue =>
        sources.flatMap((source) => (isUnread(source) ? [] : (source.get(name) ?? [])))[0]?.value;
      return JSON.stringify(
        [...names]
          .filter((name) => name.startsWith(prefix))
          .sort()
          .map((name) => [name, shown(asWritten(name))]),
      );
    },
    hasBelow(name) {
      const prefix = `${relaxedName(name)}.`;
      return sources.some((source) => !isUnread(source) && [...source.keys()].some((key) => key.startsWith(prefix)));
    },
  };
}

interface Placeholder {
  readonly start: number;
  readonly end: number;
  readonly name: string;
  readonly fallback: string | undefined;
}

function nextPlaceholder(text: string, from: number): Placeholder | undefined {
  const start = text.indexOf('${', from);
  let colon: number | undefined;
  for (let index = start + 2, depth = 1; start >= 0 && index < text.length; index++) {
    if (text[index] === ':' && depth === 1) colon ??= index;
    if (text[index] === '{') depth++;
    if (text[index] === '}' && --depth === 0) {
      const fallback = colon === undefined ? undefined : text.slice(colon + 1, index);
      return { start, end: index + 1, name: text.slice(start + 2, colon ?? index), fallback };
    }
  }
  return undefined;
}
