import { create } from '@bufbuild/protobuf';
import { InvalidArgumentError, quote, type Search, SearchSchema } from '@ohmline/contracts';
import { type Condition, type Field, parseFilter, parseOrder, type Scalar } from './filter.js';

const MAX_PAGE = 1000;
const VIEWS = ['', 'active', 'deleted', 'all'];
/** Leaves room in a message of the bus. */
const MAX_PAGE_CHARACTERS = 2 * 2 ** 20;

/** An item's values for a field. It may have several inputs, of which one must match. */
export type ValuesOf<Item> = (item: Item, field: Field) => (Scalar | undefined)[];

/** A search, ready to be applied to items that come newest first. */
export class Query {
  readonly conditions: Condition[];
  readonly orders: (Field & { sign: number })[];
  private readonly offset: number;

  constructor(
    private readonly search: Search = create(SearchSchema),
    attributes: readonly string[],
  ) {
    if (!VIEWS.includes(search.view))
      throw new InvalidArgumentError(`There is no view ${quote(search.view)}. Use active, deleted or all.`);
    if (!/^\d{0,9}$/.test(search.pageToken))
      throw new InvalidArgumentError('The page token is not from this search. Start without one.');
    this.conditions = parseFilter(search.filter, attributes);
    this.orders = search.orderBy.map((order) => parseOrder(order, attributes));
    this.offset = Number(search.pageToken);
  }

  /** How many of the newest items in its view decide the page. 0 stands for all, which a condition or an order needs. */
  get reach(): number {
    return this.conditions.length + this.orders.length > 0 ? 0 : this.offset + this.pageSize + 1;
  }

  private get pageSize(): number {
    return Math.min(this.search.pageSize || MAX_PAGE, MAX_PAGE);
  }

  /** Whichever way a field is ordered, NaN comes after the numbers, and items without it last. */
  select<Item extends { deleted: boolean }>(
    items: readonly Item[],
    valuesOf: ValuesOf<Item>,
  ): { page: Item[]; tokenAfter: (count: number) => string } {
    const { view } = this.search;
    const lateness = (value: Scalar | undefined): number =>
      value === undefined ? 2 : Number(Number.isNaN(value));
    const compare = (a: Item, b: Item): number => {
      for (const order of this.orders) {
        const [first] = valuesOf(a, order);
        const [second] = valuesOf(b, order);
        const difference =
          lateness(first) - lateness(second) ||
          order.sign * (Number((first ?? 0) > (second ?? 0)) - Number((first ?? 0) < (second ?? 0)));
        if (difference) return difference;
      }
      return 0;
    };
    const found = items
      .filter((item) => view === 'all' || item.deleted === (view === 'deleted'))
      .filter((item) => this.conditions.every((condition) => valuesOf(item, condition).some(condition.holds)))
      .sort(compare);
    return {
      page: found.slice(this.offset, this.offset + this.pageSize),
      tokenAfter: (count) => (this.offset + count < found.length ? String(this.offset + count) : ''),
    };
  }
}

/** As many as fit into a message, and at least one. */
export function fitting<Item>(items: readonly Item[], charactersOf: (item: Item) => number): Item[] {
  let total = 0;
  return items.filter(
    (item, position) => (total += charactersOf(item)) <= MAX_PAGE_CHARACTERS || position === 0,
  );
}

export function valueIn(map: Record<string, string>, key: string): string | undefined {
  return Object.hasOwn(map, key) ? map[key] : undefined;
}
