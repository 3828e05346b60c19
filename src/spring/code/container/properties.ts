import { isUnread, type Place, type SpringProject, type Unread } from '../../model.js';
import { acceptsProfiles } from '../../project/profiles.js';
import { isListType } from '../run/overloads.js';
import { type Call, flatten, LibraryName, LibraryObject, List, Unknown, type Value } from '../run/values.js';
import { simpleName } from '../syntax/ast.js';

export function missingProperty(name: string, place: Place): Unknown {
  return new Unknown({ place, what: `the property ${name}`, flag: `--property ${name}=VALUE` });
}

/** Converts a property's text as Spring does for a variable of this type. Undefined for a type that is not followed. */
export function convert(text: string | Unread, type: string): Value | undefined {
  if (isUnread(text)) return new Unknown(text);
  if (isListType(type)) return new List(text.trim() === '' ? [] : text.split(',').map((item) => item.trim()));
  const name = simpleName(type);
  if (name === 'String' || name === '') return text;
  if (/^[bB]oolean$/.test(name))
    return /^(true|on|yes|1)$/i.test(text) || (/^(false|off|no|0)$/i.test(text) ? false : undefined);
  return /^(int|long|Int|Integer|Long)$/.test(name) && /^-?\d+$/.test(text) ? Number(text) : undefined;
}

/** `Profiles.of(...)`. */
export class Profiles extends LibraryObject {
  readonly expressions: readonly Value[];

  constructor(expressions: readonly Value[]) {
    super();
    this.expressions = expressions;
  }
}

/** Spring's `Environment`. */
export class SpringEnvironment extends LibraryObject {
  private readonly project: SpringProject;
  private readonly mayBeMissing: (key: string) => boolean;

  /** `mayBeMissing` is asked for each property that is read. If not, one without a value is unknown. */
  constructor(project: SpringProject, mayBeMissing?: (key: string) => boolean) {
    super();
    this.mayBeMissing = mayBeMissing ?? (() => false);
    this.project = project;
  }

  override call({ name, args, place }: Call): Value | undefined {
    const { profiles, unknownProfiles, properties } = this.project;
    if (name === 'getActiveProfiles' && unknownProfiles) return new Unknown(unknownProfiles);
    if (name === 'getActiveProfiles') return new List(profiles.filter((profile) => profile !== 'default'));
    if (name === 'acceptsProfiles' || name === 'matchesProfiles') {
      const expressions = flatten(args).flatMap((arg) => (arg instanceof Profiles ? arg.expressions : [arg]));
      if (expressions.some((expression) => typeof expression !== 'string')) return undefined;
      const holds = acceptsProfiles(expressions as string[], place, this.project);
      return isUnread(holds) ? new Unknown(holds) : holds;
    }
    const [key, second, third] = args;
    const type = second instanceof LibraryName ? /^(\w+)\.class(\.java)?$/.exec(second.name)?.[1] : undefined;
    const otherwise = type ? third : second;
    if (!/^(get(Required)?|contains)Property$/.test(name) || typeof key !== 'string' || typeof otherwise === 'object')
      return undefined;
    const text = properties.get(key);
    const mayBeMissing = this.mayBeMissing(key) && name !== 'getRequiredProperty';
    if (isUnread(text)) return new Unknown(text);
    if (text === undefined && otherwise === undefined && !mayBeMissing) return missingProperty(key, place);
    if (name === 'containsProperty') return text !== undefined;
    return text === undefined ? (otherwise ?? null) : convert(text, type ?? 'String');
  }

  override get(name: string, place: Place): Value | undefined {
    return name === 'activeProfiles'
      ? this.call({ name: 'getActiveProfiles', args: [], names: [], place, text: name })
      : undefined;
  }
}
