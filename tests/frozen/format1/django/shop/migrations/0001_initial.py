from django.db import migrations, models


def seed(apps, editor):
    if editor.connection.alias == "default":
        apps.get_model("shop", "Product").objects.create(name="tea")


class Migration(migrations.Migration):
    operations = (
        migrations.CreateModel(
            "Product",
            [
                ("id", models.AutoField(primary_key=True)),
                ("name", models.CharField(max_length=20, unique=True)),
            ],
        ),
        migrations.RunPython(seed),
    )
