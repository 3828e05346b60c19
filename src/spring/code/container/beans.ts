import { once } from '../../../util/memoize.js';
import { isUnread, type Place, type SpringProject } from '../../model.js';
import type { Interpreter } from '../run/interpreter.js';
import { isListType } from '../run/overloads.js';
import type { DeclaredType } from '../run/types.js';
import { type Call, Instance, List, Unknown, unreadOf, type Value } from '../run/values.js';
import { type Annotated, type Method, rawType, simpleName, type Variable } from '../syntax/ast.js';
import { annotationsOf, type PlacedAnnotation } from './annotations.js';
import { convert, missingProperty } from './properties.js';

export const COMPONENT =
  /^(Component|Service|Configuration|AutoConfiguration|SpringBootApplication|SpringBootConfiguration)$/;
const JAVA_SUPERCLASS = /extends\s+[\w.]+/g;
const KOTLIN_SUPERCLASS = /:\s*[A-Z][\w.]*\(/g;
const INJECTS = /^(Autowired|Inject|Resource)$/;

/** Gives the bean of a library's type, if that type is modelled. */
export type LibraryBeans = (type: string, place: Place) => Value | undefined;

export function callAt(name: string, place: Place, args: readonly Value[] = []): Call {
  return { name, args, names: [], place, text: name };
}

/** What Spring's container gives to the application's code: beans, `@Value`s and `@ConfigurationProperties`. */
export class Beans {
  private readonly interpreter: Interpreter;
  private readonly project: SpringProject;
  private readonly libraryBeans: LibraryBeans;
  private readonly instances = new Map<DeclaredType, Instance>();
  private readonly running = new Set<Method>();
  /** The simple name of every class that another extends. */
  private readonly superclasses = once(
    () =>
      new Set(
        this.project.code
          .flatMap(({ file, text }) => text.match(file.endsWith('.kt') ? KOTLIN_SUPERCLASS : JAVA_SUPERCLASS) ?? [])
          .map((found) => /\w+(?=\(?$)/.exec(found)?.[0]),
      ),
  );

  constructor(interpreter: Interpreter, project: SpringProject, libraryBeans: LibraryBeans) {
    this.interpreter = interpreter;
    this.project = project;
    this.libraryBeans = libraryBeans;
  }

  annotationsOf(element: Annotated, owner: DeclaredType): PlacedAnnotation[] {
    return annotationsOf(element, owner, this.interpreter);
  }

  instanceOf(type: DeclaredType): Instance {
    const known = this.instances.get(type);
    if (known) return known;
    const instance = new Instance(type, 'bean');
    this.instances.set(type, instance);
    const bound = this.annotationsOf(type.declaration, type).find(({ name }) => name === 'ConfigurationProperties');
    const [prefix = ''] = bound?.values('value', 'prefix') ?? [];
    if (bound && typeof prefix === 'string') instance.propertyPrefix = prefix;
    else if (bound) instance.escaped = unreadOf(prefix, bound);
    if (type.outer?.name)
      instance.outer = { variables: new Map(), parent: undefined, type: type.outer, self: this.instanceOf(type.outer) };
    const { constructors } = type.declaration;
    const chosen =
      constructors.length === 1
        ? constructors[0]
        : constructors.find(({ annotations }) => annotations.some(({ name }) => INJECTS.test(name)));
    // The parameters of a bound class's constructor are its properties.
    const isBoundByFields = bound && chosen?.parameters.every(({ isField }) => isField);
    this.interpreter.isolated(() => {
      if (isBoundByFields) return;
      const args = chosen?.parameters.map((parameter) => this.argumentFor(parameter, type, instance)) ?? [];
      this.interpreter.invoker.initialize(instance, type, callAt('new', type.placeOf(), args));
    });
    return instance;
  }

  /** Calls a method as the container would, with its parameters injected. */
  call(instance: Instance, method: Method, owner: DeclaredType): Value {
    const place = owner.placeOf(method);
    if (this.running.has(method)) return new Unknown({ place, what: `the bean ${method.name}` }, true);
    this.running.add(method);
    try {
      const args = method.parameters.map((parameter) => this.argumentFor(parameter, owner, instance));
      return this.interpreter.invoker.callBest([{ method, owner }], instance, callAt(method.name, place, args)) ?? null;
    } finally {
      this.running.delete(method);
    }
  }

  injectField(
    field: Variable,
    owner: DeclaredType,
    instance: Instance,
    initial: () => Value | undefined,
  ): Value | undefined {
    const annotations = this.annotationsOf(field, owner);
    const place = owner.placeOf(field);
    const value = annotations.find(({ name }) => name === 'Value');
    // The compiler may have put the initializer of a final field in place of its uses.
    if (value && (field.isStatic || (field.isFinal && field.value && !field.isField)))
      return new Unknown({ place, what: `the field ${field.name}, which is static or final and has @Value` });
    if (instance.origin !== 'bean')
      return value && instance.origin === 'new' ? new Unknown({ place, what: `the field ${field.name}` }) : undefined;
    if (value) return this.valueOf(value, field);
    if (annotations.some(({ name }) => INJECTS.test(name))) return this.beanFor(field, owner, instance);
    if (instance.propertyPrefix !== undefined) return this.bind(instance.propertyPrefix, field, owner, initial);
    return field.value === undefined ? this.beanFor(field, owner, instance) : undefined;
  }

  private argumentFor(parameter: Variable, owner: DeclaredType, instance: Instance): Value {
    const value = this.annotationsOf(parameter, owner).find(({ name }) => name === 'Value');
    if (value) return this.valueOf(value, parameter);
    if (instance.propertyPrefix === undefined) return this.beanFor(parameter, owner, instance);
    return this.bind(instance.propertyPrefix, parameter, owner, () => undefined);
  }

  private valueOf(annotation: PlacedAnnotation, { type, name }: Variable): Value {
    const [source] = annotation.values('value');
    const unknown = new Unknown({ place: annotation.place, what: `the @Value of ${name}` });
    if (typeof source !== 'string') return unknown;
    // The one form of SpEL that is common here.
    const listed = /^#\{'(\$\{.*\})'\.split\(','\)\}$/.exec(source)?.[1];
    const text = this.project.properties.resolve(listed ?? source, annotation.place);
    if (text === '#{null}') return null;
    if (isUnread(text)) return new Unknown(text);
    if (text.includes('#{')) return unknown;
    return listed ? new List(text.split(',')) : (convert(text, type) ?? unknown);
  }

  private beanFor(variable: Variable, owner: DeclaredType, instance: Instance): Value {
    const { index } = this.interpreter;
    const place = owner.placeOf(variable);
    const wanted = simpleName(variable.type);
    const declared = index
      .lineageOf(instance.type)
      .flatMap((type) =>
        type.declaration.methods
          .filter(
            ({ returnType, annotations }) =>
              simpleName(returnType) === wanted && annotations.some(({ name }) => name === 'Bean'),
          )
          .map((method) => ({ method, type })),
      );
    const isPlain = declared.length === 1 && declared[0]?.method.annotations.length === 1;
    // Only a builder of matchers is worth running its method for: other beans may be changed after they are made.
    if (declared[0] && wanted === 'Builder' && isPlain)
      return this.interpreter.isolated(() =>
        this.call(instance, declared[0]?.method as Method, declared[0]?.type as DeclaredType),
      );
    const type = variable.type.endsWith('[]') ? undefined : index.resolve(variable.type, owner);
    const isComponent =
      type &&
      this.annotationsOf(type.declaration, type).some(
        ({ name }) => COMPONENT.test(name) || name === 'ConfigurationProperties',
      );
    if (type && isComponent && this.isSureToBe(variable, type)) return this.instanceOf(type);
    return (
      (type ? undefined : this.libraryBeans(rawType(variable.type), place)) ??
      new Unknown({ place, what: `the bean ${variable.name}` }, true)
    );
  }

  /** An optional variable may be null if the component has a condition, and a subclass may be injected in its place. */
  private isSureToBe(variable: Variable, type: DeclaredType): boolean {
    const isOptional = /required\s*=\s*false|@Nullable/.test(variable.text) || variable.type.endsWith('?');
    const hasCondition = this.annotationsOf(type.declaration, type).some(({ name }) =>
      /^(Profile$|Conditional)/.test(name),
    );
    const hasSubclass = this.superclasses().has(type.name);
    return !type.declaration.isAbstract && !(isOptional && hasCondition) && !hasSubclass;
  }

  /** A field of a `@ConfigurationProperties` class. */
  private bind(prefix: string, field: Variable, owner: DeclaredType, initial: () => Value | undefined): Value {
    const { properties } = this.project;
    const name = `${prefix && `${prefix}.`}${field.name.replace(/(?<=[a-z\d])[A-Z]/g, '-$&').toLowerCase()}`;
    const missing = missingProperty(name, owner.placeOf(field));
    if (isListType(field.type)) {
      const items = properties.list(name);
      if (items && /String/.test(field.type))
        return new List(items.map((item) => (isUnread(item) ? new Unknown(item) : item)));
      return items || properties.hasBelow(name) ? missing : (initial() ?? missing);
    }
    const type = this.interpreter.index.resolve(field.type, owner);
    const text = properties.get(name);
    if (type?.declaration.constants.length) {
      if (typeof text !== 'string') return (text === undefined ? initial() : undefined) ?? missing;
      const plain = (word: string): string => word.replace(/[-_]/g, '').toLowerCase();
      const constant = type.declaration.constants.find((one) => plain(one.name) === plain(text));
      return (constant && this.interpreter.fields.enumConstant(type, constant.name)) ?? missing;
    }
    if (type) {
      const given = initial();
      const isFresh = given instanceof Instance ? given.fields.size === 0 : properties.hasBelow(name);
      return isFresh
        ? Object.assign(new Instance(type, 'bean'), { propertyPrefix: name })
        : properties.hasBelow(name)
          ? missing
          : (given ?? missing);
    }
    if (text !== undefined) return convert(text, field.type) ?? missing;
    return properties.hasBelow(name) ? missing : (initial() ?? (field.type === 'boolean' ? false : missing));
  }
}
