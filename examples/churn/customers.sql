-- Made-up customers. Those who complained more often than every second month have left.
create table customers as
select months, complaints, complaints * 2 > months as has_left
from generate_series(1, 48) months, generate_series(0, 12) complaints;
