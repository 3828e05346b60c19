import type { AccessFunction } from '../../policy/schema/access.js';
import { cached } from '../../util/memoize.js';
import type { Place, SpringProject, Unread } from '../model.js';
import { allIf, type RequestSet } from './request-sets.js';

export type Version = readonly [major: number, minor: number];

/** Stands in the policy for something that the policy's language cannot say. It is never called. */
export type Placeholder = () => boolean;

/** What a placeholder stands for. */
export type Meaning =
  | { readonly kind: 'unread'; readonly unread: Unread }
  /** True if Spring Security is older than `limit`. */
  | { readonly kind: 'version'; readonly unread: Unread; readonly limit: Version }
  /** Unknown to the analysis, but known for one request. `query` is undefined if the URL has no `?`. */
  | { readonly kind: 'query'; holds(path: string, query: string | undefined): boolean };

/** Gives two applications the same placeholder for parts that are sure to behave alike. */
export interface SharedPlaceholders {
  readonly byKey: Map<string, Placeholder>;
  fingerprint(unread: Unread): string;
}

export function isOlder([major, minor]: Version, limit: Version): boolean {
  return major < limit[0] || (major === limit[0] && minor < limit[1]);
}

/** Makes the functions that stand for what was not read, which the analysis treats as unknown. */
export class UnreadParts {
  readonly meanings = new Map<object, Meaning>();
  /** The version is at least `oldest`, and older than `tooNew`. */
  readonly oldest: Version;
  private readonly tooNew: Version;
  private readonly shared: SharedPlaceholders;
  private readonly counts = new Map<string, number>();
  private readonly version: Unread;

  constructor(
    { version, majorVersion }: SpringProject,
    possible: readonly [oldest: Version, tooNew: Version],
    place: Place,
    shared: SharedPlaceholders = { byKey: new Map(), fingerprint: () => '' },
  ) {
    [this.oldest, this.tooNew] = version ? [version, [version[0], version[1] + 1]] : possible;
    if (majorVersion !== undefined) {
      this.oldest = this.oldest[0] === majorVersion ? this.oldest : [majorVersion, 0];
      this.tooNew = [majorVersion + 1, 0];
    }
    this.shared = shared;
    this.version = { place, what: 'the version of Spring Security', flag: '--spring-version MAJOR.MINOR' };
  }

  /** Every request if Spring Security is older than this, and else none. */
  before(major: number, minor = 0): RequestSet {
    const limit: Version = [major, minor];
    if (!isOlder(this.oldest, limit)) return allIf(false);
    if (!isOlder(limit, this.tooNew)) return allIf(true);
    return [{ test: this.placeholder(`before ${limit}`, { kind: 'version', unread: this.version, limit }) }];
  }

  /** Every request if Spring MVC is present, and else none. */
  mvc(place: Place): RequestSet {
    const unread = {
      place,
      what: 'whether Spring MVC is a dependency, which the Maven or Gradle build file must show',
    };
    return [{ test: this.placeholder('mvc', { kind: 'unread', unread }) }];
  }

  /** Any set of requests. Each call gives an independent one, since one unread value may feed different matchers. */
  requests(unread: Unread): RequestSet {
    return [{ test: this.unread(unread) }];
  }

  /** Like `requests`, for a doubt about Spring itself, which the application's code cannot change. `inputs` can. */
  doubt(unread: Unread, inputs = ''): RequestSet {
    return [{ test: this.unread(unread, inputs) }];
  }

  callers(unread: Unread): AccessFunction {
    return this.unread(unread);
  }

  /** `key` must be equal only for equal tests. */
  byQuery(key: string, holds: (path: string, query: string | undefined) => boolean): RequestSet {
    return [{ test: this.placeholder(`query ${key}`, { kind: 'query', holds }) }];
  }

  withoutQuery(): RequestSet {
    return [{ except: this.byQuery('any', (_path, query) => query !== undefined) }];
  }

  /** The unread parts that a matcher or an access holds. */
  within(value: unknown): Unread[] {
    if (typeof value === 'object' && value !== null) return Object.values(value).flatMap((one) => this.within(one));
    const meaning = typeof value === 'function' ? this.meanings.get(value) : undefined;
    return meaning && meaning.kind !== 'query' ? [meaning.unread] : [];
  }

  private unread(unread: Unread, inputs = this.shared.fingerprint(unread)): Placeholder {
    const key = `${unread.what} ${inputs}`;
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    return this.placeholder(`unread ${count} ${key}`, { kind: 'unread', unread });
  }

  private placeholder(key: string, meaning: Meaning): Placeholder {
    const placeholder = cached(this.shared.byKey, key, () => () => false);
    cached(this.meanings, placeholder, () => meaning);
    return placeholder;
  }
}
