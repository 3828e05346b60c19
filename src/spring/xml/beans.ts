import { isUnread, type Place, type SpringProject, type Unread } from '../model.js';
import { SECURITY_NAMESPACE } from '../project/source-patterns.js';
import { descendants, select, type XmlElement } from '../project/xml-document.js';
import type { Definition } from './loaded-files.js';

const CONSTANT = /T\(([\w.$]+)\)\.(\w+)/g;
const TERM = String.raw`\s*(?:T\([\w.$]+\)\.\w+|'[^']*')\s*`;
const CONCATENATION = new RegExp(String.raw`^${TERM}(?:\+${TERM})*$`);

/** What is given to a bean: text, or other beans. A bean that is not defined in XML is `Unread`. */
export type Injected = string | XmlElement | Unread;

export function isElement(value: Injected | undefined): value is XmlElement {
  return typeof value === 'object' && !isUnread(value);
}

/** The name of a bean's class without its package, if it is one of Spring Security's and made by its constructor. */
export function springClassOf(bean: Injected | undefined): string | undefined {
  if (!isElement(bean) || bean.attributes['factory-method'] || bean.attributes.parent) return undefined;
  return /^org\.springframework\.security\.(?:.*\.)?(\w+)$/.exec(bean.attributes.class ?? '')?.[1];
}

/** The constants that `#{T(a.B).C}` names in the elements that bear on security. */
export function constantsIn(definitions: readonly Definition[]): Set<string> {
  const texts = definitions
    .filter(({ element }) => element.namespace === SECURITY_NAMESPACE || springClassOf(element))
    .flatMap(({ element }) => [element, ...descendants(element)])
    .flatMap(({ text, attributes }) => [text, ...Object.values(attributes)]);
  return new Set([...texts.join('\n').matchAll(CONSTANT)].map(([, type, name]) => qualified(type, name)));
}

function qualified(type = '', name = ''): string {
  return `${type.replaceAll('$', '.')}.${name}`;
}

/** The beans of the loaded files, and the values of their attributes. */
export class Beans {
  readonly project: SpringProject;
  readonly #constants: ReadonlyMap<string, string | undefined>;
  readonly #byName = new Map<string, XmlElement | Unread>();
  readonly #aliases = new Map<string, string>();

  constructor(
    project: SpringProject,
    definitions: readonly Definition[],
    constants: ReadonlyMap<string, string | undefined>,
  ) {
    this.project = project;
    this.#constants = constants;
    for (const { element, condition } of definitions) {
      const { id = '', name = '', alias } = element.attributes;
      if (element.name === 'alias' && alias) this.#aliases.set(alias, name);
      // A later definition replaces an earlier one, so one that may not be loaded leaves the bean in doubt.
      else
        for (const key of `${id} ${name}`.match(/[^,;\s]+/g) ?? [])
          this.#byName.set(key, (this.#byName.has(key) && condition) || element);
    }
  }

  named(name: string, place: Place): XmlElement | Unread {
    const key = this.text(name, place);
    if (isUnread(key)) return key;
    return this.#byName.get(this.#aliases.get(key) ?? key) ?? { place, what: `the bean ${key}` };
  }

  /** Undefined if the attribute is absent or empty. */
  attribute(element: XmlElement | undefined, name: string): string | Unread | undefined {
    const text = element?.attributes[name];
    return element && text ? this.text(text.replace(/[\n\t]/g, ' '), element.place) || undefined : undefined;
  }

  /** With `${...}` and then `#{...}` replaced, as Spring does. */
  text(raw: string, place: Place): string | Unread {
    const text = this.project.properties.resolve(raw, place);
    if (isUnread(text)) return text;
    let unread: Unread | undefined;
    const result = text.replace(/#\{([^}]*)\}/g, (whole, expression: string) => {
      const terms = CONCATENATION.test(expression) ? [...expression.matchAll(/'([^']*)'|T\(([\w.$]+)\)\.(\w+)/g)] : [];
      const values = terms.map(([, literal, type, name]) => literal ?? this.#constants.get(qualified(type, name)));
      if (values.length === 0 || values.includes(undefined)) unread ??= { place, what: `the value of ${whole}` };
      return values.join('');
    });
    return unread ?? result;
  }

  /** A property's value, or the items of its list. */
  property(bean: XmlElement, name: string): Injected[] {
    const element = select(bean, 'property').find(({ attributes }) => attributes.name === name);
    return element ? this.#valuesIn(element) : (this.#shortcuts(bean, 'p').get(name) ?? []);
  }

  /** The constructor's arguments in the order of `names`, each a value or the items of a list. */
  arguments(bean: XmlElement, ...names: readonly string[]): Injected[][] {
    const given = this.#shortcuts(bean, 'c');
    const unnamed: Injected[][] = [];
    for (const element of select(bean, 'constructor-arg')) {
      const { index, name } = element.attributes;
      if (index === undefined && name === undefined) unnamed.push(this.#valuesIn(element));
      else given.set(name ?? `_${index}`, this.#valuesIn(element));
    }
    const isKnown = (key: string): boolean => names.includes(key) || /^_\d$/.test(key);
    const doubt = [...given.keys()].every(isKnown) ? [] : [{ place: bean.place, what: 'the arguments of this bean' }];
    return names.map((name, index) => given.get(name) ?? given.get(`_${index}`) ?? unnamed.shift() ?? doubt);
  }

  /** Attributes such as `p:rolePrefix` and `c:_0-ref`. */
  #shortcuts(bean: XmlElement, prefix: string): Map<string, Injected[]> {
    return new Map(
      Object.entries(bean.attributes).flatMap(([key, value = '']) => {
        const [, name, isReference] = new RegExp(`^${prefix}:(.+?)(-ref)?$`).exec(key) ?? [];
        if (name === undefined) return [];
        const camelCase = name.replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
        return [[camelCase, isReference ? this.#referredTo(value, bean.place) : [this.text(value, bean.place)]]];
      }),
    );
  }

  #referredTo(name: string, place: Place): Injected[] {
    const bean = this.named(name, place);
    return isElement(bean) && bean.name === 'list' ? bean.children.flatMap((item) => this.#item(item)) : [bean];
  }

  #valuesIn(holder: XmlElement): Injected[] {
    const { ref } = holder.attributes;
    if (ref !== undefined) return this.#referredTo(ref, holder.place);
    if (holder.attributes.value !== undefined) return [this.attribute(holder, 'value') ?? ''];
    return holder.children.flatMap((child) => this.#item(child));
  }

  #item(element: XmlElement): Injected[] {
    const { name, attributes, place } = element;
    if (name === 'null' || name === 'description') return [];
    if (name === 'value') return [this.text(element.text, place)];
    if (name === 'ref') return [this.named(attributes.bean ?? attributes.local ?? '', place)];
    return /^(list|set|array)$/.test(name) ? element.children.flatMap((child) => this.#item(child)) : [element];
  }
}

/** For a bean whose behaviour is not known. */
export function unreadBean(bean: Injected, place: Place): Unread {
  if (isUnread(bean)) return bean;
  if (typeof bean === 'string') return { place, what: `the value ${bean}` };
  const { id, class: type } = bean.attributes;
  return { place, what: `the bean ${id ?? type?.split('.').at(-1) ?? bean.name}` };
}
