import type { SpringProject } from '../../model.js';
import { TooLongError } from '../run/evaluate.js';
import { scopeOf } from '../run/fields.js';
import { type Call, flatten, Instance, LibraryObject, StringArray, type Value } from '../run/values.js';
import type { PlacedAnnotation } from './annotations.js';
import { callAt } from './beans.js';
import { SpringEnvironment } from './properties.js';

// Follows the `matches` method of a `Condition` that the application declares.

/** Names that the JVM or the process's environment may set, of which the tree says nothing. */
const SET_OUTSIDE = /^(java|jdk|sun|os|user|file|path|line|catalina)\.|^[^.]*[A-Z_][^.]*$/;

/** An object of Spring's of which one method is known. */
class OneMethod extends LibraryObject {
  private readonly name: string;
  private readonly answer: (argument: Value | undefined) => Value | undefined;

  constructor(name: string, answer: OneMethod['answer']) {
    super();
    this.name = name;
    this.answer = answer;
  }

  override call({ name, args }: Call): Value | undefined {
    return name === this.name && args.length < 2 ? this.answer(args[0]) : undefined;
  }

  override get(name: string): Value | undefined {
    return `get${name}`.toLowerCase() === this.name.toLowerCase() ? this.answer(undefined) : undefined;
  }
}

/** The attributes of the annotation that is used, if `className` names it. */
function attributesOf(used: PlacedAnnotation, className: Value | undefined): Value | undefined {
  const { interpreter } = used;
  const type = interpreter.index.resolve(used.name, used.owner);
  if (type === undefined || type.binaryName !== className || type.declaration.text.includes('AliasFor'))
    return undefined;
  return new OneMethod('get', (key) => {
    const field = type.declaration.fields.find(({ name }) => name === key);
    if (field === undefined) return undefined;
    const isGiven = used.annotation.args.some(({ name = 'value' }) => name === key);
    const scope = scopeOf(interpreter.fields.staticsOf(type), type);
    const values = isGiven
      ? used.values(field.name)
      : field.value && flatten([interpreter.evaluate(field.value, scope)]);
    if (field.type === 'String[]') return values && new StringArray(values);
    return /^(String|boolean|int)$/.test(field.type) ? values?.[0] : undefined;
  });
}

/** `holds` is undefined if that is not known. `flag` sets the first property that the condition reads. */
export function runCondition(
  type: Value,
  used: PlacedAnnotation,
  project: SpringProject,
): { readonly holds?: boolean; readonly flag?: string | undefined } {
  if (!(type instanceof Instance)) return {};
  const { interpreter, place } = used;
  let flag: string | undefined;
  // As for `@ConditionalOnProperty`, a property that neither the tree nor a flag sets is taken to be missing.
  const environment = new SpringEnvironment(project, (key) => {
    flag ??= `--property ${key}=VALUE`;
    return !SET_OUTSIDE.test(key);
  });
  const args = [
    new OneMethod('getEnvironment', () => environment),
    new OneMethod('getAnnotationAttributes', (name) => attributesOf(used, name)),
  ];
  const condition = new Instance(type.type, 'new');
  try {
    const result = interpreter.isolated(() =>
      interpreter.invoker.initialize(condition, type.type, callAt('new', place))
        ? interpreter.callMethod(condition, callAt('matches', place, args))
        : null,
    );
    return typeof result === 'boolean' ? { holds: result, flag } : { flag };
  } catch (error) {
    if (error instanceof TooLongError || error instanceof RangeError) return {};
    throw error;
  }
}
