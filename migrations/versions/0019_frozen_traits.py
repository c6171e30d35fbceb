"""The sensors' traits that each model was trained with, and the errors of each turbine's detectors."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.add_column("model_versions", sa.Column("traits", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("model_versions", sa.Column("farm_slots", sa.Integer(), nullable=False, server_default="0"))
    for name in ("scoring_failures", "review_failures"):
        op.add_column("scoring_marks", sa.Column(name, sa.JSON(), nullable=False, server_default="{}"))

    # What a stored model was trained with is not known, so today's traits stand in.
    connection = op.get_bind()
    versions = sa.table(
        "model_versions", sa.column("turbine_id"), sa.column("traits", sa.JSON), sa.column("farm_slots")
    )
    turbines = sa.table("turbines", sa.column("id"), sa.column("farm_id"))
    of_farm = sa.text("SELECT name, slot, unit, role, component FROM sensors WHERE farm_id = :farm_id")
    for farm_id in connection.scalars(sa.text("SELECT DISTINCT farm_id FROM sensors")).all():
        sensors = connection.execute(of_farm, {"farm_id": farm_id}).all()
        traits = {each.name: [each.unit, each.role, each.component] for each in sensors}
        own = versions.c.turbine_id.in_(sa.select(turbines.c.id).where(turbines.c.farm_id == farm_id))
        slots = max(each.slot for each in sensors) + 1
        connection.execute(versions.update().where(own).values(traits=traits, farm_slots=slots))
