import type { Place } from '../../model.js';
import { scopeOf } from '../run/fields.js';
import type { Interpreter } from '../run/interpreter.js';
import type { DeclaredType } from '../run/types.js';
import { flatten, type Value } from '../run/values.js';
import type { Annotated, Annotation } from '../syntax/ast.js';

/** An annotation together with the type in whose code it stands. */
export class PlacedAnnotation {
  readonly annotation: Annotation;
  readonly owner: DeclaredType;
  readonly interpreter: Interpreter;
  /** The annotation on the class or method itself: this one, or one of the application's that carries this one. */
  readonly used: PlacedAnnotation;

  constructor(annotation: Annotation, owner: DeclaredType, interpreter: Interpreter, used?: PlacedAnnotation) {
    this.used = used ?? this;
    this.annotation = annotation;
    this.owner = owner;
    this.interpreter = interpreter;
  }

  get name(): string {
    return this.annotation.name;
  }

  get place(): Place {
    return this.owner.placeOf(this.annotation);
  }

  /** The values of the attributes with these names. One without a name is `value`. */
  values(...names: string[]): Value[] {
    const { interpreter, owner } = this;
    const scope = scopeOf(interpreter.fields.staticsOf(owner), owner);
    const given = this.annotation.args.filter(({ name = 'value' }) => names.includes(name));
    return interpreter.isolated(() => flatten(given.map(({ value }) => interpreter.evaluate(value, scope))));
  }
}

/** The element's annotations, and those on each that the tree itself declares. */
export function annotationsOf(
  element: Annotated,
  owner: DeclaredType,
  interpreter: Interpreter,
  seen = new Set<DeclaredType>(),
  used?: PlacedAnnotation,
): PlacedAnnotation[] {
  return element.annotations.flatMap((annotation) => {
    const type = interpreter.index.resolve(annotation.name, owner);
    const placed = new PlacedAnnotation(annotation, owner, interpreter, used);
    if (type === undefined) return placed;
    return seen.has(type) ? [] : annotationsOf(type.declaration, type, interpreter, seen.add(type), placed.used);
  });
}
